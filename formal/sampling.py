"""Random neurons, networks and inputs, on a grid of 1 ms, to try the statements on."""

import hashlib
from collections.abc import Callable
from functools import cache

import numpy as np
from brian2 import ms

from brian2wiring.support.quantities import whole_number
from brian2wiring.support.seeds import Seed, generator
from formal.network import Feedforward, input_names
from formal.neurons.formula import Formula
from formal.neurons.neuron import MOST_INPUTS, AxiomaticNeuron, Potential
from formal.trains import Ages, Ensemble

NeuronMaker = Callable[[int, np.random.Generator], AxiomaticNeuron]

_MOST_LAYERS = 1000


def random_neuron(order: int, rng: np.random.Generator) -> AxiomaticNeuron:
    """Half are sums of random kernels. The others fire in windows chosen at random."""
    if rng.random() < 0.5:
        return random_formula_neuron(order, rng)
    return _with_random_windows(_arbitrary_potential(int(rng.integers(2**62))), order, rng)


def random_formula_neuron(order: int, rng: np.random.Generator) -> AxiomaticNeuron:
    """Draw a neuron that sums random kernels. Its potential is a `Formula`, so every device runs it."""
    weights = rng.uniform(-0.5, 1.3, order)
    weights[rng.integers(order)] = rng.uniform(1.0, 1.5)
    shape = {"tau": rng.uniform(0.5, 3) * ms, "depth": rng.uniform(0.5, 4)}
    potential = Formula("inputs(w * exp((ms - age) / tau)) - own(depth)", w=weights, **shape)
    return _with_random_windows(potential, order, rng)


def _with_random_windows(potential: Potential, order: int, rng: np.random.Generator) -> AxiomaticNeuron:
    input_window, output_window = rng.integers(2, 5, 2).tolist()
    return AxiomaticNeuron(
        potential, order, input_window=input_window, output_window=output_window, refractory=1
    )


def _arbitrary_potential(key: int) -> Potential:
    def chance(*windows: object) -> float:
        return hashlib.blake2s(str((key, windows)).encode(), digest_size=1).digest()[0] / 256

    @cache
    def potential(inputs: tuple[Ages, ...], own: Ages) -> float:
        # Equal ages must give equal text, whether they come as int or as Fraction.
        received, fired = [list(map(int, ages)) for ages in inputs], list(map(int, own))
        return float(any(inputs) and chance(received) < 0.8 and (not own or chance(received, fired) < 0.2))

    return potential


def random_network(
    order: int, depth: int, seed: Seed = 0, *, neuron: NeuronMaker = random_neuron
) -> Feedforward:
    """A network of exactly that depth, with one or two neurons a layer, random delays and shortcuts.

    Parameters
    ----------
    order : int
        The number of inputs.
    depth : int
        The number of neurons on the longest path.
    seed : Seed
        The seed of all random choices. By default 0.
    neuron : NeuronMaker
        Draws a neuron from its order and a generator. By default half are formulas, and half fire in windows
        chosen at random.

    Returns
    -------
    Feedforward
        The network, on a grid of 1 ms.

    Examples
    --------
    >>> random_network(2, 4, seed=1).depth
    4
    """
    rng, inputs = generator(seed), input_names(whole_number(order, "order", 1, MOST_INPUTS))
    earlier, layer = list(inputs), list(inputs)
    neurons, synapses = {}, []
    for level in range(1, whole_number(depth, "depth", 1, _MOST_LAYERS) + 1):
        names = [f"N{level}{letter}" for letter in "ab"[: 1 if level == depth else rng.integers(1, 3)]]
        for name in names:
            sources = [each for each in earlier if each in layer or rng.random() < 0.15]
            neurons[name] = neuron(len(sources), rng)
            synapses += [(source, name, int(rng.integers(3))) for source in sources]
        earlier, layer = earlier + names, names
    return Feedforward(inputs, neurons, synapses, layer[0])


def random_input(order: int, duration: int, rng: np.random.Generator, density: float = 0.3) -> Ensemble:
    """Each input fires in each millisecond from 1 to ``duration`` with chance ``density``."""
    return Ensemble((1 + np.flatnonzero(rng.random(duration) < density)).tolist() for _ in range(order))


def random_path_plural(
    order: int, rng: np.random.Generator, neuron: NeuronMaker = random_neuron
) -> Feedforward:
    """Chains of random neurons, each without one of the inputs, that meet only at the output."""
    inputs, neurons = input_names(order), {}
    synapses: list[tuple[str, str, int]] = []

    def _add(name: str, sources: list[str]) -> list[str]:
        neurons[name] = neuron(len(sources), rng)
        synapses.extend((source, name, int(rng.integers(3))) for source in sources)
        return [name]

    ends = []
    for chain, missing in enumerate(rng.permutation(inputs)[: rng.integers(2, order + 1)]):
        heard, last = [name for name in inputs if name != missing], list[str]()
        for link in range(rng.integers(1, 3)):
            last = _add(f"N{chain + 1}{'ab'[link]}", last + heard)
        ends += last
    _add("O", ends + inputs)
    return Feedforward(inputs, neurons, synapses, "O")
