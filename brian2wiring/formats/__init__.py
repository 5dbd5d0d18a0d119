"""Every file that holds a network or spikes. `SynapseTable.load` and `Spikes.load` are the ways in."""

from brian2wiring.formats.networks import load_table, save_table, writer_for
from brian2wiring.formats.spike_files import load_spikes, save_spikes

__all__ = ["load_spikes", "load_table", "save_spikes", "save_table", "writer_for"]
