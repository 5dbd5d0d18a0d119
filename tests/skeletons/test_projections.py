"""Rules, distributions, space and scaling beyond the paper's, against brute force and formulas."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from brian2 import Hz, metre, mm, ms, mV, nS, pA, second, um
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from brian2wiring import STDP, InputError, SynapseTable, TooLargeError
from cloning import BarcodePairs, clone
from skeletons import (
    Areas,
    Background,
    Coordinates,
    GapJunctions,
    Grid,
    LogNormal,
    NeuronType,
    Normal,
    Projection,
    Scaling,
    Sheet,
    Skeleton,
    Uniform,
    expected_totals,
    observed_totals,
)
from tasks import shipped_skeleton

SAMPLES = Path(__file__).parents[1] / "samples"
SIGNIFICANT = 1e-4
SIDE_UM, SIGMA_UM = 1000.0, 45.0


def one_type(count=600, probability=0.6, layout=None, depth=None, dt=None, draws=3, **settings):
    return Skeleton(
        {"E": NeuronType("excitatory", count=count, depth=depth)},
        [[0 if "inputs" in settings else probability]],
        draws=draws,
        layout=layout,
        projections=[Projection(**{"weight": 1 * pA} | settings)],
        dt=dt,
    )


def distances_um(neurons, periodic=False, vertical=False):
    offsets = [np.abs(each[:, None] - each) for each in (neurons.x_um, neurons.y_um)]
    offsets = [np.minimum(each, SIDE_UM - each) for each in offsets] if periodic else offsets
    offsets += [neurons.extra["z_um"][:, None] - neurons.extra["z_um"]] if vertical else []
    return np.sqrt(sum(each**2 for each in offsets))


def brute_force(rule, profile, rng):
    """The synapses of every pair, each drawn on its own."""
    profile = profile * (1 - np.eye(len(profile)))
    if rule == "draws":
        return rng.binomial(3, 0.6 * profile)
    if rule == "at least one":
        return rng.poisson(-np.log(1 - 0.6 * profile))
    counts = np.zeros(profile.shape, int)
    for target, column in enumerate(profile.T):
        counts[rng.choice(len(column), 6, replace=False, p=column / column.sum()), target] = 1
    return counts


def assert_alike(ours, theirs):
    """Two samples of whole numbers have the same frequencies."""
    table = np.array(
        [np.bincount(each, minlength=max(ours.max(), theirs.max()) + 1) for each in (ours, theirs)]
    )
    assert stats.chi2_contingency(table[:, table.sum(axis=0) >= 20]).pvalue > SIGNIFICANT


@pytest.mark.parametrize("rule", ["draws", "at least one", "inputs"])
@pytest.mark.parametrize(
    ("profile", "periodic", "vertical"),
    [
        ("flat", False, False),
        ("gaussian", False, False),
        ("gaussian", True, True),
        ("exponential", False, True),
        ("exponential", True, False),
    ],
)
def test_each_rule_and_profile_agrees_with_brute_force(rule, profile, periodic, vertical):
    settings = {"inputs": 6} if rule == "inputs" else {"rule": rule}
    settings |= {"profile": profile, "sigma": SIGMA_UM * um, "distance": "3d" if vertical else None}
    size = 300 if profile == "flat" else 1400
    skeleton = one_type(size, layout=Sheet(1 * mm, 1 * mm, periodic), depth=(0 * um, 120 * um), **settings)
    table = skeleton.sample(seed=1)
    scaled = distances_um(table.neurons, periodic, vertical) / SIGMA_UM
    falloff = np.exp({"flat": 0 * scaled, "gaussian": -(scaled**2), "exponential": -scaled}[profile])
    ours, theirs = table.to_matrix("count").toarray(), brute_force(rule, falloff, np.random.default_rng(2))
    assert not ours.diagonal().any()
    rings = np.minimum(scaled * (0.3 if profile == "flat" else 2), 20).astype(int)
    assert_alike(*((4 * rings + counts.clip(max=3))[counts > 0] for counts in (ours, theirs)))
    assert abs(ours.sum() - theirs.sum()) < 5 * np.sqrt(2 * theirs.sum())
    assert stats.ks_2samp(ours.sum(axis=1), theirs.sum(axis=1)).pvalue > SIGNIFICANT
    if rule == "inputs":
        assert (ours.sum(axis=0) == 6).all()
    assert expected_totals(skeleton).synapses == pytest.approx(theirs.sum(), rel=0.08)


@given(st.integers(2, 30), st.floats(0, 1), st.sampled_from(["flat", "exponential"]), st.integers(0, 99))
def test_a_fixed_number_of_inputs_is_exact_up_to_all_others(size, share, profile, seed):
    inputs = 1 + int(share * (size - 2))
    sheet = Sheet(100 * um, 30 * um, periodic=bool(seed % 2))
    table = one_type(size, layout=sheet, inputs=inputs, profile=profile, sigma=20 * um).sample(seed=seed)
    assert (np.bincount(table.post, minlength=size) == inputs).all()
    assert (table.pre != table.post).all()


def test_a_chance_of_one_connects_every_pair_with_every_draw():
    table = one_type(20, probability=1).sample()
    assert (table.n_connections, table.n_synapses) == (380, 3 * 380)


def test_on_a_periodic_grid_a_corner_has_as_many_inputs_as_the_middle():
    grid = Grid(6, 6, per_column=40, periodic=True)
    table = one_type(layout=grid, sigma=60 * um).sample()
    by_column = np.bincount(table.post // 40, table.count)
    assert by_column.min() > 0.93 * by_column.max()


def test_given_coordinates_far_apart_stay_apart():
    points = np.repeat([[0, 0], [1e7, -5]], 30, axis=0) * um
    table = one_type(layout=Coordinates({"E": points}), profile="exponential", sigma=1 * um).sample()
    assert table.n_connections > 1500
    assert (table.pre // 30 == table.post // 30).all()


def lognormal(rng, size):
    return rng.lognormal(np.log(2**2 / np.hypot(2, 3)), np.sqrt(np.log(1 + (3 / 2) ** 2)), size)


@pytest.mark.parametrize(
    ("make", "naive", "low", "high"),
    [
        (lambda u: Normal(2 * u, 3 * u), lambda rng, n: rng.normal(2, 3, n), 0, np.inf),
        (lambda u: Normal(2 * u, 3 * u, 1 * u, 4 * u), lambda rng, n: rng.normal(2, 3, n), 1, 4),
        (lambda u: LogNormal(2 * u, 3 * u, high=9 * u), lognormal, 0, 9),
        (lambda u: Uniform(1 * u, 4 * u), lambda rng, n: rng.uniform(1, 4, n), 1, 4),
    ],
)
def test_weights_and_delays_agree_with_drawing_again(make, naive, low, high):
    table = one_type(200, weight=make(pA), delay=make(ms)).sample()
    values = naive(np.random.default_rng(0), 200_000)
    values = values[(values >= low) & (values <= high)][:40_000]
    assert stats.ks_2samp(table.delay_ms, values).pvalue > SIGNIFICANT
    for count in (1, 2):
        means = values.reshape(-1, count).mean(axis=1)
        assert stats.ks_2samp(table.weight_pA[table.count == count], means).pvalue > SIGNIFICANT


def test_delays_grow_with_distance_through_depth_and_across_the_border():
    sheet, depth = Sheet(1 * mm, 1 * mm, periodic=True), (0 * um, 500 * um)
    table = one_type(50, layout=sheet, depth=depth, delay=0.5 * ms, speed=0.2 * metre / second).sample()
    expected = 0.5 + distances_um(table.neurons, True, True)[table.pre, table.post] / 200
    assert table.delay_ms == pytest.approx(expected)


def everything():
    layer = {"area": "V1", "depth": (100 * um, 300 * um)}
    noisy = [Background(8 * Hz, 20 * pA, inputs=100), Background(5 * Hz, -10 * pA)]
    values = {"v": Uniform(-70 * mV, -60 * mV), "tau_exc": 3 * ms}
    return Skeleton(
        {
            "in": NeuronType("input", count=3, area="V1"),
            "E": NeuronType("excitatory", count=12, **layer, background=noisy, values=values),
            "I": NeuronType("inhibitory", count=6, **layer, current=Normal(5 * pA, 1 * pA), noise=2 * pA),
            "far": NeuronType("excitatory", count=8, area="V2", silenced=True),
        },
        {"in": {"E": 0.3}, "E": {"E": 0.2, "far": 0.9}, "I": {"E": 0.4}},
        sigma=150 * um,
        draws=2,
        layout=Areas(
            {"V1": Sheet(200 * um, 200 * um, True), "V2": Sheet(400 * um, 400 * um, corner=(5 * mm, 0 * mm))}
        ),
        projections=[
            Projection(weight=LogNormal(10 * pA, 5 * pA)),
            Projection("E", "E", rule="at least one", synapse=STDP.with_parameters(w_max=50 * pA)),
            Projection("E", ["I"], inputs=2, profile="exponential", distance="3d"),
            Projection("V1", "V2", delay=1 * ms, speed=0.5 * metre / second),
        ],
        gap_junctions=[GapJunctions("I", "I", 0.5, 0.3 * nS)],
        dt=0.1 * ms,
    )


def test_wiring_between_areas_is_topographic_and_takes_time():
    types = {name: replace(kind, count=300) for name, kind in everything().types.items()}
    table = everything().replace(types=types, sigma=40 * um, gap_junctions=[]).sample()
    far, x_um = table.neurons.type[table.post] == "far", table.neurons.x_um
    offsets = x_um[table.post[far]] - 5000 - 2 * x_um[table.pre[far]]
    assert np.std(offsets) == pytest.approx(40 / np.sqrt(2), rel=0.1)
    assert 10.5 < table.delay_ms[far].min() < table.delay_ms[far].max() < 12


def test_each_unordered_pair_has_one_chance_of_a_gap_junction():
    types = {name: NeuronType("inhibitory", count=100) for name in "AB"}
    junctions = [GapJunctions("inhibitory", "inhibitory", 0.2, 2 * nS)]
    table = Skeleton(types, gap_junctions=junctions).sample()
    assert set(table.gap_nS) == {2}
    assert (table.pre < table.post).all()
    assert stats.binomtest(len(table.gap_junctions), 200 * 199 // 2, 0.2).pvalue > SIGNIFICANT


def test_changing_one_entry_leaves_the_other_pairs_as_they_were():
    skeleton = everything()
    changed = skeleton.with_probability("E", "E", 0.7)
    frames = [each.sample(seed=3).to_frame() for each in (skeleton, changed)]
    within = [frame.pre.str.startswith("E") & frame.post.str.startswith("E") for frame in frames]
    assert within[1].sum() > within[0].sum()
    assert frames[0][~within[0]].values.tolist() == frames[1][~within[1]].values.tolist()


def test_input_for_a_skeleton_of_the_paper_leaves_its_wiring_and_its_file_is_format_1_without(tmp_path):
    plain = shipped_skeleton("coincidence")
    types = {
        k: kind if kind.role == "input" else replace(kind, current=3 * pA) for k, kind in plain.types.items()
    }
    table = plain.replace(types=types).sample(seed=4)
    assert table.features == ["constant currents"]
    assert table.to_frame().equals(plain.sample(seed=4).to_frame())
    plain.save(tmp_path / "plain.toml")
    assert (tmp_path / "plain.toml").read_text().startswith("format = 1\n")


@pytest.mark.parametrize("name", ["everything", "potjans", "brunel", "coba"])
def test_a_skeleton_comes_back_from_its_file(name, tmp_path):
    skeleton = everything() if name == "everything" else shipped_skeleton(name).scaled(0.3)
    skeleton.save(tmp_path / "model.toml")
    assert Skeleton.load(tmp_path / "model.toml") == skeleton != skeleton.replace(dt=0.2 * ms)


@pytest.mark.parametrize("name", ["network", "network.h5", "network.graphml", "pairs.fasta"])
def test_every_file_and_a_clone_carry_everything(name, tmp_path):
    table = everything().sample()
    assert (len(table.features), table.dt_ms, len(table.synapse_models)) == (7, 0.1, 1)
    if name.endswith("fasta"):
        BarcodePairs.from_table(table).save(tmp_path / name)
        assert clone(BarcodePairs.load(tmp_path / name)).in_original_order() == table
    else:
        table.save(tmp_path / name)
        assert SynapseTable.load(tmp_path / name) == table


def test_samples_of_format_2_still_open():
    assert Skeleton.load(SAMPLES / "skeleton-2.toml") == everything()
    table = SynapseTable.load(SAMPLES / "network-2")
    assert (len(table.features), table.dt_ms, table.n_neurons) == (7, 0.1, 29)
    assert list(table.synapse_models.values()) == [STDP.with_parameters(w_max=50 * pA)]
    assert (
        SynapseTable.load(SAMPLES / "network-2.h5")
        == table
        == SynapseTable.load(SAMPLES / "network-2.graphml")
    )
    assert BarcodePairs.load(SAMPLES / "barcodes-2.fasta").to_table() == table


def test_the_microcircuit_has_its_published_size_and_scales_by_the_published_rule():
    whole = shipped_skeleton("potjans")
    totals = expected_totals(whole)
    assert (totals.neurons, round(totals.synapses / 1e6)) == (77_169, 299)
    table = whole.scaled(0.04).sample()
    counts, chances = whole.type_counts(), whole.probabilities[:, 0]
    weights = 87.8 * np.array([1, -4, 2, -4, 1, -4, 1, -4])
    rates = np.array([0.971, 2.868, 4.746, 5.396, 8.142, 9.078, 0.991, 7.523])
    mean_input = (-np.log(1 - chances) * counts * weights) @ rates + 1600 * 87.8 * 8
    first = table.neurons.to_frame().iloc[0]
    assert first["input.scaling_current_pA"] == pytest.approx(0.0005 * 0.8 * mean_input, rel=1e-3)
    assert first["input.background1_Hz"] == pytest.approx(1600 * 0.04 * 8)
    assert first["input.background1_weight_pA"] == pytest.approx(87.8 * 5)
    source, target = table.neurons.type[table.pre], table.neurons.type[table.post]
    assert table.weight_pA[(source == "L4E") & (target == "L23E")].mean() == pytest.approx(878, rel=0.01)
    assert table.delay_ms.min() == 0.1


@pytest.mark.parametrize(
    "skeleton",
    [
        one_type(200, 0.1),
        one_type(200, 0.3, rule="at least one"),
        one_type(200, inputs=30),
        one_type(400, layout=Sheet(400 * um, 400 * um, periodic=True), sigma=50 * um),
    ],
)
def test_by_default_scaling_keeps_the_inputs_of_each_neuron(skeleton):
    small, large = (observed_totals(skeleton.scaled(factor).sample()) for factor in (1, 4))
    assert large.neurons == 4 * small.neurons
    assert large.synapses == pytest.approx(4 * small.synapses, rel=0.05)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: one_type(weight=1 * mV), "from E to E: the weight is 1. mV, but the target's model"),
        (lambda: one_type(weight=-1 * pA), "sign from the role"),
        (lambda: one_type(weight=None), "no weight"),
        (lambda: one_type(probability=1, rule="at least one"), "endless"),
        (lambda: one_type(profile="exponential"), "needs a sigma"),
        (lambda: one_type(sigma=1 * um).sample(), "no positions"),
        (lambda: one_type(5, inputs=5).sample(), "only 4 neurons"),
        (lambda: one_type(9, layout=Sheet(1 * mm, 1 * mm), inputs=8, sigma=1 * um).sample(), "Widen sigma"),
        (lambda: one_type(source="EE"), 'Did you mean "E"'),
        (lambda: one_type(synapse=STDP.with_parameters(w_max=1 * nS)), "Units disagree.*w_max"),
        (lambda: one_type(inputs=2).replace(probabilities=[[0.5]]), "both a probability"),
        (lambda: one_type().scaled(0.1), "too few neurons"),
        (lambda: one_type().replace(scaling=Scaling("probabilities", 1 * ms)).scaled(2), "lacks its rate"),
        (lambda: Normal(1 * ms, 1 * mV), "one unit"),
        (lambda: Normal(1 * ms, 1 * ms, low=20 * ms), "next to nothing"),
        (
            lambda: Skeleton({"E": NeuronType("excitatory", count=1, values={"V": 0 * mV})}),
            'types.E.*mean "v"',
        ),
        (
            lambda: Skeleton({"E": NeuronType("excitatory", count=1, values={"v": 1 * ms})}),
            "needs the unit volt",
        ),
    ],
)
def test_mistakes_are_named(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


def test_a_network_that_cannot_fit_is_refused():
    with pytest.raises(TooLargeError):
        one_type(500_000).sample()


def test_the_commands_need_nothing_but_the_file(cli):
    assert cli("info", "brunel", "--json").json["synapses"] == pytest.approx(12_500 * 1250)
    assert cli("sample", "coba", "--scale", 0.1, "-o", "coba.h5", "--json").json["neurons"] == 400
    result = cli(
        "simulate", "coba.h5", "--duration", "30ms", "--settle", "10ms", "-o", "spikes.csv", "--json"
    )
    spikes = pd.read_csv("spikes.csv").query("time_ms >= 10")
    assert result.json["rates_Hz"]["I"] == pytest.approx(spikes.neuron.str.startswith("I").sum() / 80 / 0.02)
    assert (spikes.time_ms % 1).any()
