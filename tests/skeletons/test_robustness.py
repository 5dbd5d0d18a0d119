import numpy as np
import pytest
from brian2 import ms, pA, um
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from brian2wiring import InputError, NeuronModel, Spikes, SynapseTable, simulate
from skeletons import (
    Condition,
    Grid,
    NeuronType,
    Skeleton,
    Weights,
    connection_probability,
    delete_neurons,
    evaluate,
    jitter_counts,
    prune_and_regrow,
    prune_at_random,
    prune_unlikely,
    robustness_curves,
)
from skeletons.damage.conditions import STRENGTHS
from skeletons.robustness import curves

SKELETON = Skeleton(
    {
        "in": NeuronType("input", per_column=2),
        "E": NeuronType("excitatory", 3),
        "I": NeuronType("inhibitory", 1),
    },
    {"in": {"E": 0.9}, "E": {"E": 0.3, "I": 0.5}, "I": {"E": 0.6}},
    80 * um,
    Weights(5 * pA, 5 * pA, 5 * pA),
    layout=Grid(4, 4, per_column=12),
)
TABLE = SKELETON.sample()


def counts(table):
    matrix = np.zeros((table.n_neurons,) * 2, int)
    np.add.at(matrix, (table.pre, table.post), table.count)
    return matrix


EVERYONE = np.arange(TABLE.n_neurons)
BEFORE, P = counts(TABLE), connection_probability(SKELETON, TABLE, EVERYONE[:, None], EVERYONE)


def fits(observed, expected):
    """A chi-squared test, with the pairs of neurons in ten bins of probability."""
    bins = np.digitize(P, np.quantile(P[BEFORE > 0], np.linspace(0.1, 0.9, 9))).ravel()
    observed, expected = np.bincount(bins, observed.ravel()), np.bincount(bins, expected.ravel())
    kept = expected > 0
    return stats.chisquare(observed[kept], expected[kept] * observed.sum() / expected.sum()).pvalue > 1e-3


def test_each_perturbation_does_nothing_at_strength_zero():
    assert prune_unlikely(TABLE, SKELETON, 0) == prune_and_regrow(TABLE, SKELETON, 0) == TABLE
    assert prune_at_random(TABLE, 0) == jitter_counts(TABLE, 0) == delete_neurons(TABLE, 0) == TABLE
    assert Condition(**dict.fromkeys(STRENGTHS, 0)).network(SKELETON, SKELETON.layout, 0) == TABLE


@given(st.floats(0, 1), st.integers(0, 99))
def test_pruning_takes_the_least_likely_synapses(share, seed):
    after = counts(prune_unlikely(TABLE, SKELETON, share, seed))
    assert (after <= BEFORE).all()
    assert (BEFORE - after).sum() == round(share * BEFORE.sum())
    assert P[after < BEFORE].max(initial=0) <= P[after > 0].min(initial=1) * (1 + 1e-8)


def test_random_pruning_takes_every_synapse_alike():
    removed = BEFORE - counts(prune_at_random(TABLE, 0.3))
    assert removed.sum() == round(0.3 * BEFORE.sum())
    assert fits(removed, BEFORE)
    assert not fits(BEFORE - counts(prune_unlikely(TABLE, SKELETON, 0.3)), BEFORE)


def test_regrowth_restores_the_number_of_synapses_in_proportion_to_probability():
    grown = counts(prune_and_regrow(TABLE, SKELETON, 0.4)) - counts(prune_unlikely(TABLE, SKELETON, 0.4))
    assert grown.min() == 0
    assert grown.sum() == round(0.4 * BEFORE.sum())
    assert not grown.diagonal().any()
    assert fits(grown, P * ~np.eye(len(P), dtype=bool))


def test_jitter_is_uniform_around_each_multiplicity_and_never_negative():
    table = TABLE.replace(count=np.full(TABLE.n_connections, 4))
    jittered = counts(jitter_counts(table, 0.75))[table.pre, table.post]
    expected = np.array([0.5, 1, 1, 1, 1, 1, 0.5]) / 6 * len(jittered)
    assert stats.chisquare(np.bincount(jittered)[1:], expected).pvalue > 1e-3
    assert jitter_counts(table, 2).n_connections / table.n_connections == pytest.approx(11.5 / 16, abs=0.02)


def test_deletion_cuts_off_a_share_of_neurons_or_a_whole_type():
    gone = np.array([counts(delete_neurons(TABLE, 0.25, seed)).sum(axis=0) == 0 for seed in range(200)])[
        :, 32:
    ]
    assert set(gone.sum(axis=1)) == {48}
    assert stats.chisquare(gone.sum(axis=0)).pvalue > 1e-3
    alive = TABLE.neurons.type != "I"
    assert np.array_equal(counts(delete_neurons(TABLE, among="I")), BEFORE * alive * alive[:, None])


@pytest.mark.parametrize("device", ["numpy", "batch"])
@pytest.mark.parametrize("noise", [0, 0.75, 2])
def test_noise_scales_each_transmitted_spike_by_a_uniform_factor(device, noise):
    # The neuron fires once for each twentieth of the nominal weight that arrived.
    meter = NeuronModel(equations="x : 1", threshold="x > 0.5", reset="x -= 1", on_pre="x += w / pA")
    table = SynapseTable.from_matrix(np.outer(np.eye(41)[0], 1 - np.eye(41)[0]), weight=20 * pA).with_inputs(
        [0]
    )
    table = table.with_models(meter)
    inputs = Spikes(table.neurons, [0] * 40, [0, 100] * 20, np.arange(40) // 2, n_trials=20)
    spikes = simulate(table, 200 * ms, inputs, device=device, noise=noise, record="excitatory")
    first, second = spikes.counts(stop=100 * ms) / 20, spikes.counts(100 * ms) / 20
    if not noise:
        assert set(first.ravel()) == set(second.ravel()) == {1}
        return
    levels = np.linspace(0, 3, 13) + 0.025
    expected = np.clip((levels - 1 + noise) / (2 * noise), 0, 1)
    assert (first.reshape(-1, 1) < levels).mean(axis=0) == pytest.approx(expected, abs=0.06)
    for other in (second, np.roll(first, 1, axis=0), np.roll(first, 1, axis=1)):
        assert abs(np.corrcoef(first.ravel(), other.ravel())[0, 1]) < 0.12


def test_curves_hold_what_evaluate_gives_on_the_common_scale_and_resume(louder, tmp_path, monkeypatch):
    wiring = {"left": {"E1": 0.9}, "right": {"E2": 0.9}, "E1": {"was_left": 0.9}, "E2": {"was_right": 0.9}}
    blank = louder.blank(2, 1)
    skeleton = Skeleton(blank.types, wiring, 80 * um, blank.weights, layout=blank.layout)
    sweeps, size = {"deletion": [0, 0.7, 1], "size": [2]}, {"networks": 6, "trials": 20}
    whole = robustness_curves(louder, skeleton, sweeps, workers=1, **size)
    direct = evaluate(louder, skeleton, condition=Condition(deletion=0.7), **size).scores.mean(axis=1) * 2 - 1
    interval = stats.ttest_1samp(direct, 0).confidence_interval()
    assert whole.loc[1, ["common", "low", "high"]].tolist() == pytest.approx([direct.mean(), *interval])
    assert whole["neurons"].tolist() == [32, 32, 32, 128]
    assert whole["common"][0] > 0.9 > whole["common"][1] > whole["common"][2] == -1

    measured, scores = [], curves._network_scores

    def interrupted_once(*arguments):
        measured.append(arguments[-1])
        if len(measured) == 3:
            raise KeyboardInterrupt
        return scores(*arguments)

    monkeypatch.setattr(curves, "_network_scores", interrupted_once)
    settings = {"workers": 1, "checkpoint": tmp_path / "checkpoint", **size}
    with pytest.raises(KeyboardInterrupt):
        robustness_curves(louder, skeleton, sweeps, **settings)
    assert robustness_curves(louder, skeleton, sweeps, **settings).equals(whole)
    assert len(measured) == 5


@pytest.mark.parametrize(
    ("text", "cause"),
    [("nois=1", 'Did you mean "noise"'), ("pruning=2", "pruning is 2"), ("grid=6", "grid=6x6")],
)
def test_a_bad_condition_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        Condition.parse(text)
