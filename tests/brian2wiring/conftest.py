import numpy as np
import pytest

from brian2wiring import Neurons, SynapseTable


@pytest.fixture
def random_table():
    """A recurrent network with inputs, both signs and several delays, made without a skeleton."""

    def make(seed=0, size=60, density=0.2, weight=12.0, delays=(0.0, 1.0, 2.0)):
        rng = np.random.default_rng(seed)
        role = rng.permutation(np.resize(["input", "excitatory", "excitatory", "inhibitory", "output"], size))
        pre, post = np.nonzero((rng.random((size, size)) < density) & (role != "input"))
        weights = weight * np.where(role[pre] == "inhibitory", -2, np.where(role[pre] == "input", 1, 0.4))
        neurons = Neurons([f"n{k}" for k in range(size)], role=role)
        counts = rng.integers(1, 5, len(pre))
        return SynapseTable(neurons, pre, post, counts, weights, rng.choice(delays, len(pre)))

    return make
