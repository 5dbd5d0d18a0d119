"""The tuned skeletons fire as their recordings say, on networks that tuning never saw."""

import numpy as np
import pandas as pd
import pytest
from brian2 import Hz, ms, pA

from brian2wiring import CurrentStimulus, simulate
from skeletons.runs import ENGINE
from tasks import shipped_recordings, shipped_skeleton


def rates_Hz(table):
    spikes = simulate(table, 1500 * ms, device=ENGINE)
    return pd.Series({name: rate / Hz for name, rate in spikes.rates_by_type(500 * ms, 1500 * ms).items()})


def test_v1_is_within_15_percent_or_one_standard_error_of_every_recorded_rate():
    skeleton = shipped_skeleton("v1")
    fired, counts = rates_Hz(skeleton.sample(seed=31)), pd.Series(skeleton.type_counts(), skeleton.names)
    for row in shipped_recordings("v1").itertuples():
        pool = row.type.split("+")
        rate_Hz = np.average(fired[pool], weights=counts[pool])
        assert rate_Hz == pytest.approx(row.rate_Hz, rel=0.15, abs=row.error_Hz), row.type
    assert fired.min() > 1


def test_light_first_lowers_the_inhibitory_rate_of_paradox_and_then_raises_it():
    table, recorded = shipped_skeleton("paradox").sample(seed=31), shipped_recordings("paradox")
    lit = (table.with_stimuli(CurrentStimulus("I", each * pA)) for each in recorded.current_pA.unique())
    fired = pd.DataFrame(map(rates_Hz, lit))
    assert np.sqrt(np.mean(((fired.stack().to_numpy() - recorded.rate_Hz) / recorded.error_Hz) ** 2)) < 1.5
    assert fired.I.min() < 2 / 3 * min(fired.I.iloc[[0, -1]])


@pytest.mark.parametrize(
    ("name", "file"), [("v1", "allen_v1/spontaneous.csv"), ("paradox", "sanzeni_v1.csv")]
)
def test_the_shipped_rates_are_the_recorded_ones(name, file, shared_data):
    shipped = shipped_recordings(name)
    pd.testing.assert_frame_equal(shipped, pd.read_csv(shared_data / file)[list(shipped)])
