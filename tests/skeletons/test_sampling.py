from pathlib import Path

import numpy as np
import pytest
from brian2 import ms, pA, um
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from brian2wiring import GLIF1, InputError, Spikes, TooLargeError, simulate
from skeletons import (
    Coordinates,
    Grid,
    Line,
    NeuronType,
    Skeleton,
    Weights,
    connection_probability,
    expected_totals,
    observed_totals,
)
from skeletons.description.layouts import largest_remainder
from skeletons.sampling import sampler
from skeletons.sampling.drawing import _binomial_quantiles

SKELETON = Skeleton.load(Path(__file__).parents[1] / "samples" / "skeleton-1.toml")
CORNERS = SKELETON.replace(
    types=SKELETON.types
    | {
        "in": NeuronType("input", per_column=3, columns=[[0, -1], [-1, 0]]),
        "out": NeuronType("output", per_column=4, columns=[[1, 1]], position=200 * um),
    }
)
WIDTHS = SKELETON.with_values(sigma_um=np.random.default_rng(0).uniform(30, 160, (4, 4)))


def scattered(far=0):
    rng = np.random.default_rng(1)
    points = {
        name: rng.normal(0, 150, (n, 2)) for name, n in {"in": 30, "E1": 200, "I1": 60, "out": 20}.items()
    }
    points["E1"][:50] += far
    return Coordinates({name: each * um for name, each in points.items()})


CASES = {
    "grid": (SKELETON, Grid(5, 6, 10)),
    "crowded columns": (SKELETON, Grid(2, 3, 70)),
    "sparse": (SKELETON.with_values(SKELETON.probabilities / 80), Grid(3, 3, 50)),
    "nearly certain": (SKELETON.with_values(SKELETON.probabilities * 1.98), Grid(4, 4, 10)),
    "one draw": (SKELETON.replace(draws=1), Grid(4, 4, 20, 45 * um)),
    "sigma by pair": (WIDTHS, Grid(3, 12, 8)),
    "corners": (CORNERS, Grid(3, 4, 20)),
    "line": (CORNERS, Line(660 * um, 300)),
    "coordinates": (WIDTHS, scattered()),
    "two distant clusters": (SKELETON, scattered(far=1e7)),
}


def by_formula(skeleton, neurons):
    """For every ordered pair: P, the distance, and a number for the pair of types."""
    kind = np.array([skeleton.names.index(name) for name in neurons.type])
    distance = np.hypot(*(np.subtract.outer(each, each) for each in (neurons.x_um, neurons.y_um)))
    pair = np.ix_(kind, kind)
    probability = skeleton.probabilities[pair] * np.exp(-(distance**2) / skeleton.sigma_um[pair] ** 2)
    np.fill_diagonal(probability, 0)
    return probability, distance, np.add.outer(4 * kind, kind)


@pytest.mark.parametrize("case", CASES)
def test_multiplicities_agree_with_brute_force_and_the_formula_by_type_pair_and_distance(case):
    skeleton, layout = CASES[case]
    networks, size, rng = 30, skeleton.draws + 1, np.random.default_rng(2)
    probability, distance, pair = by_formula(skeleton, skeleton.sample(layout).neurons)
    group = (pair * 10 + np.minimum(distance // 35, 9).astype(int)).ravel()

    def histogram(matrices):
        cells = (np.bincount(group * size + each.ravel(), minlength=160 * size) for each in matrices)
        return sum(cells).reshape(160, size)

    ours = histogram(skeleton.sample(layout, seed).to_matrix("count").toarray() for seed in range(networks))
    brute = histogram(rng.binomial(skeleton.draws, probability) for _ in range(networks))
    masses = [stats.binom.pmf(k, skeleton.draws, np.round(probability.ravel(), 30)) for k in range(size)]
    mean = networks * np.column_stack([np.bincount(group, mass, 160) for mass in masses])
    variance = networks * np.column_stack([np.bincount(group, mass * (1 - mass), 160) for mass in masses])

    tested = variance > 10
    assert tested.sum() >= 30
    for z in (
        (ours - mean)[tested] / np.sqrt(variance[tested]),
        (ours - brute)[tested] / np.sqrt(2 * variance[tested]),
    ):
        assert np.abs(z).max() < 4.5
        assert 0.4 < np.mean(z**2) < 1.8
    assert not ours[mean == 0].any()


@pytest.mark.parametrize("case", CASES)
def test_expected_totals_equal_the_sum_over_all_pairs(case):
    skeleton, layout = CASES[case]
    table = skeleton.sample(layout)
    probability, distance, _ = by_formula(skeleton, table.neurons)
    expected, observed = expected_totals(skeleton, layout), observed_totals(table)
    assert expected.neurons == observed.neurons == table.n_neurons
    assert expected.connections == pytest.approx((1 - (1 - probability) ** skeleton.draws).sum())
    assert expected.synapses == pytest.approx(skeleton.draws * probability.sum())
    assert expected.wire / um == pytest.approx(skeleton.draws * (probability * distance).sum())
    assert observed.wire_um == pytest.approx((table.to_matrix("count").toarray() * distance).sum())
    everyone = np.arange(table.n_neurons)
    np.testing.assert_allclose(
        connection_probability(skeleton, table, everyone[:, None], everyone), probability, atol=1e-200
    )
    np.testing.assert_allclose(connection_probability(skeleton, table), probability[table.pre, table.post])


def test_connections_are_independent_of_each_other():
    probability, _, _ = by_formula(SKELETON, SKELETON.sample().neurons)
    totals = [SKELETON.sample(seed=seed).n_synapses for seed in range(1500)]
    assert np.var(totals) == pytest.approx(8 * (probability * (1 - probability)).sum(), rel=0.12)


@pytest.mark.parametrize("sigma_um", [13, 14, 26, 40, 77.7, 130])
def test_cut_off_loses_under_one_synapse_in_a_million(sigma_um):
    from skeletons.sampling.drawing import REACH

    steps = np.arange(-60, 61)
    mass = np.exp(-np.add.outer(steps**2, steps**2) * (60 / sigma_um) ** 2)
    beyond = np.maximum.outer(abs(steps), abs(steps)) * 60 > REACH * sigma_um
    assert mass[beyond].sum() < 1e-6 * mass.sum()


def test_synapses_are_drawn_far_out_in_the_tail():
    skeleton = SKELETON.replace(probabilities={"in": {"E1": 1.0}}, draws=400, sigma=100 * um)
    places = {"in": np.zeros((2000, 2)), "E1": np.full((2000, 2), [400, 0]), "I1": [[0, 0]], "out": [[0, 0]]}
    table = skeleton.sample(Coordinates({name: each * um for name, each in places.items()}))
    assert table.n_synapses == pytest.approx(400 * 2000**2 * np.exp(-16), rel=0.3)


@given(st.floats(1e-9, 1 - 1e-9), st.integers(1, 400))
def test_multiplicity_is_the_binomial_quantile(probability, draws):
    uniforms = np.random.default_rng(draws).random(50)
    ours = _binomial_quantiles(uniforms, np.full(50, probability), draws)
    np.testing.assert_array_equal(ours, stats.binom.isf(uniforms, draws, probability))


def test_synapses_and_wire_grow_linearly_with_neurons():
    per_neuron = []
    for side in (20, 40, 80):
        expected = expected_totals(SKELETON, Grid(side, side, 4))
        sampled = observed_totals(SKELETON.sample(Grid(side, side, 4)))
        assert sampled.synapses == pytest.approx(expected.synapses, rel=0.015)
        assert sampled.wire_um == pytest.approx(expected.wire_um, rel=0.015)
        per_neuron.append(np.array([sampled.synapses, sampled.wire_um]) / sampled.neurons)
    endless = expected_totals(SKELETON, Grid(10**5, 10**5, 4))
    # Only the neurons at the edge, an ever smaller share, have less than those of an endless sheet.
    shares = per_neuron / (np.array([endless.synapses, endless.wire_um]) / endless.neurons)
    assert (shares > [[0.88], [0.93], [0.96]]).all()
    assert (shares < 1).all()


def test_probability_one_connects_every_pair_fully_but_no_neuron_to_itself():
    table = SKELETON.with_values(SKELETON.allowed).sample(Grid(1, 1))
    assert table.n_connections == 2 * 13 + 13 * 12 + 13
    assert (table.count == 8).all()
    assert (table.pre != table.post).all()


@pytest.mark.parametrize("layout", [Grid(2, 2), Grid(20, 20), Line(100 * um, 10)])
def test_all_zero_skeleton_samples_no_synapse(layout):
    assert SKELETON.replace(probabilities={}).sample(layout).n_connections == 0


def test_all_zero_skeleton_runs():
    table = SKELETON.replace(probabilities={}).sample(Grid(1, 1))
    inputs = Spikes.from_times(table.neurons, {"in": [1] * ms})
    assert simulate(table, 5 * ms, inputs) == inputs


def test_weights_and_delays_follow_the_source_and_rows_are_sorted():
    table = SKELETON.sample()
    role = table.neurons.role[table.pre]
    rows = set(zip(role, table.weight_pA, table.delay_ms, strict=True))
    assert rows == {("input", 14.6, 0), ("excitatory", 15.49, 2), ("inhibitory", -6.92, 1)}
    assert (np.diff(table.pre) >= 0).all()


def test_one_seed_gives_one_network_and_leaves_numpy_alone():
    before = np.random.get_state()[1].copy()
    assert (
        SKELETON.sample(seed=0) == SKELETON.sample(seed=np.random.SeedSequence(0)) != SKELETON.sample(seed=1)
    )
    np.testing.assert_array_equal(np.random.get_state()[1], before)


def test_network_does_not_depend_on_the_room_first_set_aside(monkeypatch):
    usual = SKELETON.sample(seed=4)
    monkeypatch.setattr(sampler, "_capacity", lambda *_: 10)
    assert SKELETON.sample(seed=4) == usual


@pytest.mark.parametrize("layout", [Grid(10**5, 10**5), Grid(3, 3, 10**6), Line(660 * um, 10**12)])
def test_network_beyond_memory_is_refused_with_the_estimate(layout):
    with pytest.raises(TooLargeError, match=r"would need about [\d,]+ GiB"):
        SKELETON.sample(layout)


def test_neurons_are_ordered_by_type_and_then_like_the_pixels_of_an_image():
    neurons = SKELETON.sample(Grid(2, 3)).neurons
    assert neurons.types == SKELETON.names
    assert np.bincount(neurons.type_index).tolist() == [12, 60, 18, 6]
    assert neurons.x_um[neurons.outputs].tolist() == [0, 60, 120] * 2
    assert neurons.y_um[neurons.outputs].tolist() == [0] * 3 + [60] * 3


def test_negative_columns_follow_the_corners_as_the_grid_grows():
    neurons = CORNERS.sample(Grid(5, 7)).neurons.take("in")
    assert list(zip(neurons.x_um, neurons.y_um, strict=True)) == [(360, 0)] * 3 + [(0, 240)] * 3
    with pytest.raises(InputError, match=r"types.out.columns holds \[1, 1\], which is outside 1×1"):
        CORNERS.sample(Grid(1, 1))


def test_line_spreads_each_type_and_moves_outputs_freely():
    line = Line(600 * um, 10)
    assert CORNERS.sample(line).neurons.take("in").x_um.tolist() == [150, 300, 450]
    moved = CORNERS.with_values(positions_um=[np.nan] * 3 + [-12.5])
    assert [set(s.sample(line).neurons.take("out").x_um) for s in (CORNERS, moved)] == [{200}, {-12.5}]


def test_a_types_model_reaches_its_neurons():
    slow = GLIF1.with_parameters(tau_exc=20 * ms)
    skeleton = Skeleton(
        {"A": NeuronType("excitatory", 1, model=slow), "B": NeuronType("excitatory", 1)},
        np.zeros((2, 2)),
        50 * um,
        Weights(1 * pA, 1 * pA, 1 * pA),
    )
    populations = skeleton.sample(Grid(1, 1, 4)).neurons.populations
    assert {model: members.tolist() for model, members in populations.items()} == {
        slow: [0, 1],
        GLIF1: [2, 3],
    }


@given(st.lists(st.floats(1e-6, 1), min_size=1, max_size=12), st.integers(0, 500))
def test_largest_remainder_fills_a_column_with_at_least_one_of_each(prevalences, spare):
    total = len(prevalences) + spare
    counts, quotas = (
        largest_remainder(np.array(prevalences), total),
        total * np.divide(prevalences, sum(prevalences)),
    )
    assert counts.sum() == total
    assert counts.min() >= 1
    # Moving one neuron from a type to another would not come closer to the quotas.
    assert not (counts > 1).any() or (counts - quotas)[counts > 1].max() - (counts - quotas).min() <= 1 + 1e-9
