"""The criteria and constructions of the paper, for any given neuron or network."""
