"""Our measures of activity equal Elephant's, or their formula where Elephant has none."""

import numpy as np
import pytest
import quantities as pq
from brian2 import ms
from elephant import spectral, statistics
from elephant.conversion import BinnedSpikeTrain
from elephant.spike_train_correlation import correlation_coefficient
from hypothesis import given, settings
from hypothesis import strategies as st
from neo import SpikeTrain

from brian2wiring import Activity, InputError, Neurons, Spikes

NEURONS = Neurons(list("abcdefg"), ["E", "I", "E", "I", "E", "E", "I"])
START, STOP = 100, 1100
pytestmark = pytest.mark.filterwarnings("ignore")


def random_spikes(seed, n_trials):
    """Spikes on a grid of 0.1 ms, so some lie on the edge of a bin. A shared train correlates the neurons."""
    rng, rows = np.random.default_rng(seed), []
    for trial in range(n_trials):
        shared = rng.choice(12_000, 10)
        for neuron in range(len(NEURONS)):
            steps = np.unique([*shared[rng.random(10) < 0.5], *rng.choice(12_000, rng.integers(15, 60))])
            rows += [(neuron, step / 10, trial) for step in steps]
    return Spikes(NEURONS, *np.transpose(rng.permutation(rows)), n_trials=n_trials)


def trains(spikes, kind, trial=0, start=START, stop=STOP):
    inside = (spikes.trial == trial) & (spikes.time_ms >= start) & (spikes.time_ms < stop)
    return [
        SpikeTrain(np.sort(spikes.time_ms[inside & (spikes.neuron == k)]) * pq.ms, t_start=start, t_stop=stop)
        for k in NEURONS.indices(kind)
    ]


@settings(max_examples=5)
@given(st.integers(0, 1000))
def test_the_measures_of_one_trial_are_elephants(seed):
    spikes = random_spikes(seed, 1)
    activity = Activity(spikes, START * ms, STOP * ms)
    for kind in NEURONS.types:
        own = trains(spikes, kind)
        rates = [statistics.mean_firing_rate(each).rescale("Hz") for each in own]
        assert activity.rates()[kind] == pytest.approx(np.mean(rates))
        assert activity.cv()[kind] == pytest.approx(np.mean([statistics.cv(statistics.isi(t)) for t in own]))
        windows = [trains(spikes, kind, 0, start, start + 100) for start in range(START, STOP, 100)]
        factors = [statistics.fanofactor(list(each)) for each in zip(*windows, strict=True)]
        assert activity.fano()[kind] == pytest.approx(np.mean(factors))
        fine = statistics.time_histogram(own, 1 * pq.ms, output="rate").rescale("Hz")
        frequencies, power = spectral.welch_psd(fine, len_segment=250)
        ours = activity.spectrum(segment=250 * ms)[kind]
        assert ours.index.to_numpy() == pytest.approx(frequencies.rescale("Hz").magnitude)
        assert ours.to_numpy() == pytest.approx(power.magnitude[0])
    binned = BinnedSpikeTrain(trains(spikes, "E") + trains(spikes, "I"), 5 * pq.ms)
    matrix, ours = correlation_coefficient(binned), activity.correlations()
    assert ours.loc["E", "E"] == pytest.approx(matrix[:4, :4][np.triu_indices(4, 1)].mean())
    assert ours.loc["E", "I"] == ours.loc["I", "E"] == pytest.approx(matrix[:4, 4:].mean())
    counts = binned.to_array()[:4]
    assert activity.synchrony()["E"] == pytest.approx(np.sqrt(counts.mean(0).var() / counts.var(1).mean()))


@settings(max_examples=3)
@given(st.integers(0, 1000))
def test_the_measures_over_trials_are_elephants(seed):
    spikes = random_spikes(seed, 4)
    activity, by_trial = Activity(spikes, START * ms, STOP * ms), [trains(spikes, "I", k) for k in range(4)]
    by_neuron = list(zip(*by_trial, strict=True))
    assert activity.fano()["I"] == pytest.approx(np.mean([statistics.fanofactor(list(t)) for t in by_neuron]))
    intervals = [np.concatenate([statistics.isi(train).magnitude for train in own]) for own in by_neuron]
    assert activity.cv()["I"] == pytest.approx(np.mean([statistics.cv(each) for each in intervals]))
    for trial, chosen in ((None, [train for own in by_trial for train in own]), (2, by_trial[2])):
        histogram = statistics.time_histogram(chosen, 20 * pq.ms, output="rate").rescale("Hz")
        ours = activity.rates_over_time(20 * ms, trial)["I"]
        assert ours.to_numpy() == pytest.approx(histogram.magnitude[:, 0])
        assert ours.index.to_numpy() == pytest.approx(histogram.times.rescale("ms").magnitude)


def test_a_rhythm_is_synchronous_and_what_is_undefined_is_nan():
    bursts = (np.arange(3, 1000, 25)[:, None] + np.arange(12)).ravel() * ms
    summary = Activity(Spikes.from_times(NEURONS, {"E": bursts}), 0 * ms, 1000 * ms).summary()
    assert summary.loc["E", ["rate_Hz", "correlation", "synchrony"]].tolist() == pytest.approx([480, 1, 1])
    assert summary.peak_Hz["E"] == pytest.approx(40, abs=2)
    assert summary.loc["I"].isna().tolist() == [False, *[True] * 5]


def test_a_window_or_a_bin_that_cannot_be_is_refused():
    with pytest.raises(InputError, match="must be after start"):
        Activity(Spikes(NEURONS), 5 * ms, 5 * ms)
    with pytest.raises(InputError, match="span only 4 ms"):
        Activity(Spikes(NEURONS), 0 * ms, 4 * ms).correlations()
