"""Offsets and a σ for each axis, against the formula."""

from pathlib import Path

import numpy as np
import pytest
from brian2 import ms, pA, um
from hypothesis import given, settings
from hypothesis import strategies as st

from brian2wiring import InputError
from skeletons import (
    Areas,
    Grid,
    NeuronType,
    Projection,
    SearchSpace,
    Sheet,
    Skeleton,
    Weights,
    connection_probability,
    expected_totals,
    fit_skeleton,
    plot_reach,
    prune_unlikely,
)
from skeletons.sampling.partners import partners

SAMPLE = Skeleton.load(Path(__file__).parents[1] / "samples" / "skeleton-4.toml")
LAYOUTS = {
    "grid": (Grid(5, 7, 6), None),
    "periodic grid": (Grid(5, 7, 6, periodic=True), (420, 300)),
    "periodic sheet": (Sheet(400 * um, 300 * um, periodic=True), (400, 300)),
}


def directed(layout, offset, sigma, **rule):
    types = {name: NeuronType(role, count=105) for name, role in (("E", "excitatory"), ("I", "inhibitory"))}
    projection = Projection("I", "E", offset=offset * um, sigma=sigma * um, **rule)
    weights = Weights(1 * pA, 1 * pA, 1 * pA)
    return Skeleton(
        types,
        {"I": {"E": 0.5 * ("inputs" not in rule)}},
        80 * um,
        weights,
        layout=layout,
        projections=[projection],
    )


def formula(neurons, offset, sigma, period, power):
    """The chance of a draw from each I to each E, and where that E lies."""
    points = np.column_stack([neurons.x_um, neurons.y_um])
    apart = points[None, :105] - points[105:, None] - offset
    if period:
        apart = (apart + np.divide(period, 2)) % period - np.divide(period, 2)
    return 0.5 * np.exp(-(np.linalg.norm(apart / sigma, axis=2) ** power))


@settings(max_examples=12)
@given(
    st.sampled_from(list(LAYOUTS)),
    st.tuples(st.integers(-140, 140), st.integers(-140, 140)),
    st.tuples(st.integers(50, 150), st.integers(50, 150)),
    st.sampled_from(["gaussian", "exponential"]),
)
def test_samples_drafts_and_expectations_follow_the_formula(name, offset, sigma, profile):
    (layout, period), power = LAYOUTS[name], 2 if profile == "gaussian" else 1
    skeleton = directed(layout, np.array(offset), np.array(sigma), profile=profile)
    space = SearchSpace(skeleton)
    for table in (skeleton.sample(seed=1), space.draft(space.origin).sample(seed=1)):
        chances, counts = formula(table.neurons, offset, sigma, period, power), np.zeros((105, 105))
        counts[table.pre - 105, table.post] = table.count
        assert connection_probability(skeleton, table) == pytest.approx(chances[table.pre - 105, table.post])
        for among in (chances > np.quantile(chances, 0.9), chances < np.quantile(chances, 0.9)):
            mean = 8 * chances[among].sum()
            assert abs(counts[among].sum() - mean) < 4.5 * np.sqrt(mean)
    tolerance = 0.05 if "sheet" in name else 1e-9
    assert expected_totals(skeleton).synapses == pytest.approx(8 * chances.sum(), rel=tolerance)
    within_reach = partners(skeleton, skeleton.wirings.chemical()[0])
    assert within_reach == pytest.approx(2 * chances.sum(axis=0).mean(), rel=0.06)


def test_between_areas_the_offset_counts_from_the_matching_place():
    areas = Areas(
        {"small": Sheet(200 * um, 200 * um), "large": Sheet(900 * um, 900 * um, True, (2000 * um, 0 * um))}
    )
    types = {
        "E": NeuronType("excitatory", count=300, area="large"),
        "I": NeuronType("inhibitory", count=60, area="small"),
    }
    skeleton = directed(Grid(1, 1, 2), np.array([100, -50]), np.array([60, 60])).replace(
        types=types, layout=areas
    )
    table = skeleton.sample()
    points = np.column_stack([table.neurons.x_um, table.neurons.y_um])
    apart = (points[table.post] - [2000, 0] - 4.5 * points[table.pre] - [100, -50] + 450) % 900 - 450
    assert np.abs(apart.mean(axis=0)).max() < 8
    assert connection_probability(skeleton, table) == pytest.approx(
        0.5 * np.exp(-(apart**2).sum(axis=1) / 60**2)
    )


def test_a_fixed_number_of_inputs_comes_from_around_the_offset():
    skeleton = directed(Grid(9, 9, 6, periodic=True), np.array([120, 0]), np.array([30, 30]), inputs=2)
    table = skeleton.sample()
    assert np.median((table.neurons.x_um[table.post] - table.neurons.x_um[table.pre]) % 540) == 120


def test_pruning_spares_the_synapses_at_the_offset():
    table = SAMPLE.sample().keep_connections(SAMPLE.sample().weight_pA < 0)
    left = prune_unlikely(table, SAMPLE, 0.8)
    assert set(left.neurons.x_um[left.post] - left.neurons.x_um[left.pre]) == {120}


def test_a_file_keeps_the_direction_and_says_its_format(tmp_path):
    assert SAMPLE.projections[0].offset == (120 * um, -30 * um)
    SAMPLE.save(tmp_path / "again.toml")
    assert Skeleton.load(tmp_path / "again.toml") == SAMPLE != SAMPLE.replace(projections=[])
    assert (tmp_path / "again.toml").read_text().startswith("format = 4")
    assert SAMPLE.n_parameters == SAMPLE.replace(projections=[]).n_parameters + 4


@pytest.mark.parametrize("periodic", [False, True])
def test_a_fit_finds_the_direction_and_gives_no_other_pair_one(periodic):
    table = SAMPLE.sample(Grid(10, 10, 8, periodic=periodic), seed=2)
    assert any("direction from I to E." in misfit for misfit in fit_skeleton(table).misfits)
    fit = fit_skeleton(table, free=["offsets", "sigmas"])
    *others, ours = fit.skeleton.wirings.chemical()
    assert ours.offset_um == pytest.approx((120, -30), abs=3)
    assert [each / um for each in ours.settings.sigma] == pytest.approx([100, 40], rel=0.05)
    assert ours.probability == pytest.approx(0.3, rel=0.06)
    for pair in others:
        assert (pair.sigma_um, pair.elongation, *pair.offset_um) == pytest.approx(
            (60, 1, 0, 0), rel=0.06, abs=3
        )
    assert "I to E: σ = " in str(fit)
    plain = SAMPLE.replace(projections=[]).sample(Grid(10, 10, 8, periodic=periodic))
    assert not fit_skeleton(plain, free=["offsets", "sigmas"]).skeleton.projections


def test_the_picture_draws_each_pair_at_its_offset(cli):
    ellipse = next(each for each in plot_reach(SAMPLE).patches if each.get_label() == "I → E")
    assert (*ellipse.center, ellipse.width, ellipse.height) == pytest.approx((120, -30, 200, 80))
    SAMPLE.save("directed.toml")
    assert cli("plot", "directed.toml", "-o", "directed.png", "--json").json["kind"] == "skeleton"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"offset": 5 * um}, "two distances"),
        ({"offset": (1 * um, 1 * ms)}, "quantity in um"),
        ({"sigma": (1 * um, 2 * um, 3 * um)}, "two distances"),
        ({"sigma": (50 * um, 0 * um)}, "above 0"),
        ({"offset": (5 * um, 0 * um), "profile": "flat"}, "from I to E.*distance plays no part"),
    ],
)
def test_a_wrong_direction_is_named(settings, message):
    with pytest.raises(InputError, match=message):
        SAMPLE.replace(projections=[Projection("I", "E", **settings)])
