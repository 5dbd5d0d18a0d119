"""The batch engine: many short trials on ever new wiring, by a kernel generated from Brian2 equations.

`translation` turns a model into statements, `generation` turns those into a compiled module, `packing`
lays out the wiring as data for it, `transmission` moves spikes, and `engine` runs the trials.
"""

from brian2wiring.batch.engine import Batch

__all__ = ["Batch"]
