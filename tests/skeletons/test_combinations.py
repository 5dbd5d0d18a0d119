"""Where a skeleton's features meet each other, or an operation: it works, or says why not."""

import re
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from brian2 import Hz, metre, ms, mV, nS, pA, second, um

from brian2wiring import (
    STDP,
    InputError,
    NeuronModel,
    TooLargeError,
    UnsupportedError,
    WiringError,
)
from skeletons import (
    Background,
    Condition,
    GapJunctions,
    Grid,
    Line,
    LogNormal,
    NeuronType,
    Projection,
    Search,
    Sheet,
    Skeleton,
    Uniform,
    Weights,
    connection_probability,
    evaluate,
    evolve,
    expected_totals,
    explain,
    robustness_curves,
)
from skeletons.plots import chord_widths
from tasks import shipped_skeleton, task_named

TIMING = shipped_skeleton("timing")
JUMPS = NeuronModel(
    equations="dv/dt = -v / (20*ms) : volt",
    threshold="v > 10*mV",
    reset="v = 0*mV",
    on_pre="v += w",
    weight_unit=0.05 * mV,
)


def pairs_of(table):
    chemical = table.connections
    return chemical.pre.tolist(), chemical.post.tolist(), chemical.count.tolist()


@pytest.mark.parametrize(
    "settings",
    [
        {"delay": 1 * ms},
        {"rule": "draws", "profile": "gaussian", "distance": "horizontal"},
        {"sigma": TIMING.sigma},
        {"weight": TIMING.weights.inhibitory},
    ],
)
def test_a_restated_default_gives_the_same_network(settings):
    table, restated = (
        each.sample(seed=1)
        for each in (TIMING, TIMING.replace(projections=[Projection("inhibitory", **settings)]))
    )
    assert restated.neurons == table.neurons
    ours, theirs = (
        each.to_frame().sort_values(["pre", "post"], ignore_index=True) for each in (restated, table)
    )
    assert ours.drop(columns="weight_pA").equals(theirs.drop(columns="weight_pA"))
    assert ours.weight_pA.to_numpy() == pytest.approx(theirs.weight_pA.to_numpy())


def test_weights_delays_plasticity_and_junctions_leave_the_connections_and_their_chances():
    settings = Projection(
        "excitatory", weight=Uniform(1 * pA, 2 * pA), speed=0.1 * metre / second, synapse=STDP
    )
    changed = TIMING.replace(
        projections=[settings], gap_junctions=[GapJunctions("inhibitory", "inhibitory", 0.1, 1 * nS)]
    )
    table, plain = changed.sample(seed=2), TIMING.sample(seed=2)
    assert sorted(zip(*pairs_of(table), strict=True)) == sorted(zip(*pairs_of(plain), strict=True))
    excitatory = table.neurons.role[table.connections.pre] == "excitatory"
    assert (
        1
        <= table.connections.weight_pA[excitatory].min()
        < table.connections.weight_pA[excitatory].max()
        <= 2
    )
    assert np.array_equal(connection_probability(changed, plain), connection_probability(TIMING, plain))
    assert expected_totals(changed) == expected_totals(TIMING)


def test_too_many_junctions_are_refused_before_any_is_drawn(monkeypatch):
    monkeypatch.setattr("skeletons.sampling.sampler.project", None)
    junctions = [GapJunctions("E", "E", 0.5, 1 * nS)]
    with pytest.raises(TooLargeError, match="89,999,850,000 gap junctions"):
        Skeleton({"E": NeuronType("excitatory", count=600_000)}, gap_junctions=junctions).sample()


def test_weights_that_a_model_takes_in_another_unit_are_reported_once(caplog):
    types = {"E": NeuronType("excitatory", 1, model=JUMPS)}
    skeleton = Skeleton(types, [[0.1]], 50 * um, Weights(30 * pA, 30 * pA, 30 * pA), layout=Grid(2, 2, 5))
    skeleton.with_probability("E", "E", 0.2).scaled(1.001).sample()
    skeleton.sample()
    assert len(caplog.records) == 1
    assert "30 pA becomes 1.5 mV" in caplog.text


def test_a_search_reports_the_unit_of_its_models_once(caplog):
    settings = {"strategy": "nes", "generations": 2, "starts": 2, "offspring": 4, "trials": 4}
    evolve(task_named("timing"), models=JUMPS, workers=1, **settings)
    assert caplog.text.count("in multiples of 0.05 mV") == 1


def test_rounded_delays_are_reported_once_for_all_networks_and_again_in_the_next_call(caplog):
    skeleton = TIMING.replace(projections=[Projection("excitatory", delay=Uniform(1 * ms, 3 * ms))])
    for calls in (1, 2):
        evaluate(task_named("timing"), skeleton, networks=3, trials=2, device="batch")
        assert caplog.text.count("delays by more than 10%, such as") == calls


def test_a_task_says_which_step_and_borders_it_overrules(caplog):
    skeleton = TIMING.replace(dt=0.1 * ms, layout=replace(TIMING.layout, periodic=True))
    evaluate(task_named("timing"), skeleton, networks=1, trials=2, device="batch")
    assert "periodic borders, but timing draws" in caplog.text
    assert "steps of 0.1 ms, but timing runs in steps of 1 ms" in caplog.text


def test_a_fixed_number_of_inputs_is_drawn_in_the_pictures():
    assert chord_widths(shipped_skeleton("brunel")) == pytest.approx(0.1 * np.outer([0.8, 0.2], [0.8, 0.2]))


def test_prevalences_that_have_no_effect_are_reported(caplog):
    shipped_skeleton("brunel").with_values(prevalences=[1, 1])
    assert "count decides" in caplog.text


FIXED = TIMING.with_values(probabilities=0 * TIMING.probabilities).replace(
    projections=[Projection("excitatory", inputs=2)]
)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: explain(task_named("timing"), FIXED), "fixed number of inputs"),
        (lambda: robustness_curves(task_named("timing"), FIXED), "pruning and regrowth"),
    ],
)
def test_what_an_operation_cannot_take_is_refused_before_any_work(attempt, message, monkeypatch):
    monkeypatch.setattr(Skeleton, "sample", None)
    with pytest.raises(UnsupportedError, match=message):
        attempt()


@pytest.mark.parametrize(
    "attempt",
    [
        lambda: TIMING.scaled(1e300),
        lambda: TIMING.replace(dt=1e-320 * ms),
        lambda: TIMING.replace(projections=[Projection(delay=1e9 * ms)]),
        lambda: TIMING.replace(projections=[Projection(delay=Uniform(1 * ms, 1e9 * ms))]),
        lambda: TIMING.with_values(weights_pA=[1e300, 1, 1]),
        lambda: Weights(1e300 * pA, 1 * pA, 1 * pA),
        lambda: Projection(inputs=10**400),
        lambda: Projection(speed=1e-300 * metre / second),
        lambda: LogNormal(1e-300 * pA, 1 * pA),
        lambda: NeuronType("excitatory", 1, noise=1e300 * pA),
        lambda: Background(1e300 * Hz, 1 * pA),
        lambda: Sheet(1 * um, 1 * um, corner=(1e300 * um, 0 * um)),
        lambda: Line(1e300 * um, 5),
        lambda: Search(generations=10**19),
        lambda: Search(offspring=2**32),
        lambda: Search(types=(10**19, 1)),
        lambda: Condition(jitter=1e12),
        lambda: evaluate(task_named("timing"), TIMING, trials=2**32),
        lambda: evolve(task_named("timing"), workers=2**32, strategy="nes"),
    ],
)
def test_a_number_beyond_its_limit_is_refused_with_the_limit(attempt):
    with pytest.raises(InputError, match="limit|between"):
        attempt()


@pytest.mark.parametrize("number", ["1e300", "1e-320", "1" + "0" * 400])
def test_any_number_of_a_file_at_an_extreme_gives_a_network_or_a_message(number, tmp_path):
    text = (
        (Path(__file__).parents[1] / "samples" / "skeleton-2.toml")
        .read_text()
        .partition("[synapse_models")[0]
    )
    text = re.sub(r"synapse = .*", "", text)
    for found in re.finditer(r"(?<![\w.])\d+(\.\d+)?(?![\w.])", text):
        (tmp_path / "extreme.toml").write_text(text[: found.start()] + number + text[found.end() :])
        with suppress(WiringError), warnings.catch_warnings(action="error", category=RuntimeWarning):
            assert np.isfinite(Skeleton.load(tmp_path / "extreme.toml").sample().weight_pA).all()
