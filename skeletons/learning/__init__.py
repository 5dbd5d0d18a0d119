"""Learning within one network's lifetime: by a readout, by a reward, and by gradients on every synapse."""
