"""The engine: one large network or many short trials, by machine code made from Brian2's statements.

`generation` makes routines of the statements. `layout` places the neurons, and `channels`, `packing` and
`synapses` store the connections. `planning` lists what a time step does, `transmission` carries that out,
and `stepping` shares the steps among threads.
"""
