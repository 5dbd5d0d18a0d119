"""Spikes in the forms of other tools: SONATA, NWB and Neo."""
