import numpy as np
import pytest
from brian2 import ms

from brian2wiring import GLIF1, Neurons, SynapseTable


@pytest.fixture
def awkward():
    """A self-loop, an unconnected neuron, multiplicities, further columns, a model and difficult names."""
    neurons = Neurons(
        ["touch", "=A B", "Ω>%41", "007", "alone"],
        type=["in", "L2/3", "L2/3", "basket cell", "L2/3"],
        role=["input", "excitatory", "excitatory", "inhibitory", "excitatory"],
        x_um=[0, 0.1, np.nan, 3, 4],
        extra={"side": ["left", "", "right", "a=b", "left"], "id": 720575940600000001 + np.arange(5)},
        models={"L2/3": GLIF1.with_parameters(tau_exc=3 * ms)},
    )
    extra = {"plastic": [True, False, True, True, False], "release chance": [0.1, 0.2, 0.3, 1 / 3, np.nan]}
    payload = [3, 1, 7, 2, 1], [20, 0.1, 1 / 3, -5, 2], [0, 1, 2.5, 1, 1]
    return SynapseTable(neurons, [0, 1, 1, 3, 2], [1, 1, 2, 1, 3], *payload, extra=extra)
