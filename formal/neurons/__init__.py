"""The neuron of Definition 1, the ways to write its potential, and instances of it."""
