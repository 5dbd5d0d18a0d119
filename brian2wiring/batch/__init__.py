"""The batch engine: one large network or many short trials, by machine code made from Brian2's statements.

`compiling` reads the statements and `generation` makes routines of them. `layout` places the neurons,
`pathways` groups the connections as Brian2 does, and `packing` and `synapses` store them. `program` lists
what a time step does, `transmission` carries that out, and `engine` runs the trials. `translation` gives a
model in the plainer form that gradients need.
"""

from brian2wiring.batch.engine import Batch

__all__ = ["Batch"]
