"""Everything that is particular to GeNN.

`limits` refuses what GeNN cannot hold, `rewriting` adapts a model's code, `installation` finds GeNN, and
`project` says how to write and build for it.
"""
