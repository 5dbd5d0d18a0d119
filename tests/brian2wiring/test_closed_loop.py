import numpy as np
import pytest
from brian2 import ms, pA

from brian2wiring import InputError, Spikes, SynapseTable, run_closed_loop, simulate

TABLE = SynapseTable.from_matrix([[0, 9, 0], [0, 0, 9], [0, 0, 0]], weight=30 * pA).with_inputs([0])


class Echo:
    """Fires the input once at the start, and again in each period after one in which neuron 2 was silent."""

    def __init__(self, width=1):
        self.given, self.heard, self.width = [], [], width

    def sense(self):
        self.given.append(np.zeros((10, self.width), bool))
        self.given[-1][3] = not self.heard or not self.heard[-1].any()
        return self.given[-1]

    def act(self, fired):
        self.heard.append(fired)
        return True


@pytest.mark.parametrize("device", ["numpy", "batch"])
def test_a_closed_loop_fires_as_an_open_one_that_replays_its_input(device):
    run_closed_loop([TABLE], [echo := Echo()], 10 * ms, 300 * ms, device=device, record=[2])
    times = np.flatnonzero(np.concatenate(echo.given))
    replayed = simulate(TABLE, 300 * ms, Spikes(TABLE.neurons, np.zeros_like(times), times), record=[2])
    assert 3 < len(times) < 30
    assert np.array_equal(np.flatnonzero(np.concatenate(echo.heard)), replayed.time_ms)


@pytest.mark.parametrize("device", ["numpy", "batch"])
def test_an_environment_that_gives_the_wrong_shape_is_told(device):
    with pytest.raises(InputError, match=r"shape \(10, 1\)"):
        run_closed_loop([TABLE], [Echo(width=2)], 10 * ms, 30 * ms, device=device, record=[2])
    with pytest.raises(InputError, match="whole number of periods"):
        run_closed_loop([TABLE], [Echo()], 10 * ms, 35 * ms, device=device)
