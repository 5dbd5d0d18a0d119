"""Differentiable models of a skeleton's networks, and gradient descent through them.

Only these modules import JAX, and nothing imports them until a search or a prediction needs them.

`steps` writes one time step of a neuron as a JAX function, `compiling` compiles that function and its
derivative, and `network` runs them through a trial, forwards and backwards. `scanned` does
that in JAX alone, for a GPU, and `outside` adds background and currents. `units` fits the steps to a
`NeuronModel`. `mean_field` and `spiking` make networks from a skeleton's numbers, `losses` judges their
activity, and `descent` follows the gradient.
"""
