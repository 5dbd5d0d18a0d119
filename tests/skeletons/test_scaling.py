"""Scaling comes last, and keeps what it promises to keep."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from brian2 import Hz, ms, mV, nS, pA, um
from hypothesis import given
from hypothesis import strategies as st

from brian2wiring import SHORT_TERM, STDP, Batch, InputError, Neurons, Spikes, SynapseModel, SynapseTable
from skeletons import (
    GapJunctions,
    Grid,
    Line,
    NeuronType,
    Normal,
    Projection,
    Scaling,
    Sheet,
    Skeleton,
    expected_totals,
)
from skeletons.sampling.partners import partners
from skeletons.sampling.plasticity import with_gain
from tasks import shipped_skeleton

WEIGHT = [Projection(weight=60 * pA)]
MICROCIRCUIT = shipped_skeleton("potjans")


def with_type(skeleton, name, **changes):
    return skeleton.replace(types=skeleton.types | {name: replace(skeleton.types[name], **changes)})


CHANGES = [
    lambda each: each.with_probability("L4E", "L23E", 0.0874),
    lambda each: each.with_values(probabilities=each.probabilities / 2),
    lambda each: with_type(each, "L5E", count=9000, current=Normal(20 * pA, 2 * pA)),
    lambda each: each.replace(projections=[*each.projections, Projection("L6I", weight=200 * pA)]),
    lambda each: each.replace(gap_junctions=[GapJunctions("L5I", "L5I", 0.1, 1 * nS)]),
]


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_before_or_after_scaling_gives_one_network(change, tmp_path):
    MICROCIRCUIT.scaled(0.01).save(tmp_path / "small.toml")
    after, before = change(Skeleton.load(tmp_path / "small.toml")), change(MICROCIRCUIT).scaled(0.01)
    assert after == before
    assert after.sample(seed=1) == before.sample(seed=1) != MICROCIRCUIT.scaled(0.01).sample(seed=1)


def test_scales_multiply_and_are_applied_to_the_full_size():
    assert MICROCIRCUIT.scaled(0.001).scaled(1000) == MICROCIRCUIT
    small = MICROCIRCUIT.scaled(0.1).scaled(0.2)
    assert small == MICROCIRCUIT.scaled(0.02)
    assert small.type_counts().tolist() == np.rint(0.02 * MICROCIRCUIT.type_counts()).tolist()
    assert expected_totals(small).synapses == pytest.approx(small.sample().n_synapses, rel=0.02)


def test_the_sample_of_format_3_still_opens():
    opened = Skeleton.load(Path(__file__).parents[1] / "samples" / "skeleton-3.toml")
    assert (opened.scale, opened.types["E"].count, opened.sample().n_neurons) == (0.1, 200, 20)


def test_a_current_of_zero_leaves_what_scaling_added():
    table = MICROCIRCUIT.scaled(0.02).sample()
    spikes = [Batch(each).run(100 * ms) for each in (table, table.with_current(0 * pA, "L23I"))]
    assert len(spikes[0]) > 100
    assert np.array_equal(spikes[0].counts(), spikes[1].counts())


def test_a_silenced_type_is_not_made_up_for():
    silenced, resting = (
        with_type(MICROCIRCUIT, "L4E", **each) for each in ({"silenced": True}, {"rate": 0 * Hz})
    )
    first, second = (
        each.scaled(0.01).sample().neurons.stimulation.scaling_current_pA for each in (silenced, resting)
    )
    assert first == pytest.approx(second)


def test_a_loss_of_inputs_on_a_small_sheet_is_reported(caplog):
    sheet = Sheet(1000 * um, 1000 * um, periodic=True)
    types = {"E": NeuronType("excitatory", count=2000)}
    skeleton = Skeleton(types, [[0.05]], 150 * um, layout=sheet, projections=WEIGHT)
    skeleton.scaled(0.5).sample()
    assert not caplog.text
    table = skeleton.scaled(0.02).sample()
    assert table.n_synapses / table.n_neurons == pytest.approx(13.6, rel=0.1)
    assert len(caplog.records) == 1
    assert "has 13.5 inputs from E, where it should have 56.5" in caplog.text


@given(
    st.sampled_from(["grid", "sheet", "line"]),
    st.booleans(),
    st.sampled_from(["gaussian", "exponential"]),
    st.floats(40, 400),
)
def test_the_partners_of_a_neuron_agree_with_a_sum_over_all_pairs(shape, periodic, profile, sigma_um):
    layout = {
        "grid": Grid(4, 5, 20, periodic=periodic),
        "sheet": Sheet(300 * um, 240 * um, periodic),
        "line": Line(300 * um, 400),
    }[shape]
    settings = Projection(weight=1 * pA, profile=profile, sigma=sigma_um * um)
    skeleton = Skeleton(
        {"E": NeuronType("excitatory", count=400)}, [[1e-9]], layout=layout, projections=[settings]
    )
    neurons = skeleton.sample().neurons
    offsets = [np.abs(each[:, None] - each) for each in (neurons.x_um, neurons.y_um)]
    if periodic and shape != "line":
        offsets = [np.minimum(each, period - each) for each, period in zip(offsets, (300, 240), strict=True)]
    total = np.exp(-((np.hypot(*offsets) / sigma_um) ** (2 if profile == "gaussian" else 1))).sum() / 400 - 1
    assert partners(skeleton, *skeleton.wirings.chemical()) == pytest.approx(total, rel=0.06)


@pytest.mark.parametrize("keep", ["inputs", "probabilities"])
@pytest.mark.parametrize("sigma", [None, 90 * um])
@pytest.mark.parametrize("factor", [0.25, 1.5, 4])
def test_a_neuron_keeps_its_conductance(factor, sigma, keep):
    junctions = [GapJunctions("E", "E", 0.5, 1 * nS, sigma=sigma)]
    types, grid = {"E": NeuronType("excitatory", 1)}, Grid(2, 2, per_column=60)
    skeleton = Skeleton(types, gap_junctions=junctions, layout=grid, scaling=Scaling(keep))
    whole, scaled = (
        (table := each.sample()).gap_nS.sum() / table.n_neurons
        for each in (skeleton, skeleton.scaled(factor))
    )
    assert scaled == pytest.approx(whole, rel=0.08)


def test_a_size_that_whole_columns_cannot_give_is_reported(caplog):
    Skeleton({"E": NeuronType("excitatory", 1)}, layout=Grid(2, 2, per_column=100)).scaled(1.5)
    assert "gives 400 neurons, and not 600" in caplog.text


def test_the_bound_of_a_rule_scales_with_the_weights():
    types = {"E": NeuronType("excitatory", count=200, current=100 * pA)}
    plastic = [Projection(weight=60 * pA, inputs=10, synapse=STDP)]
    batch = Batch(
        Skeleton(types, projections=plastic, scaling=Scaling("probabilities"), dt=0.1 * ms)
        .scaled(0.1)
        .sample()
    )
    batch.run(30 * ms)
    assert batch.learned().weight_pA.mean() == pytest.approx(60 * 10**0.5, rel=0.02)


TRACES = SynapseModel(
    equations="dtag/dt = -tag / (20*ms) : amp (event-driven)",
    on_pre="delivered = w; tag += step * int(v_post > theta); w = clip(w - fall * (w / top)**0.5, 0*pA, top)",
    on_post="w += tag * (1 - w / top)",
    parameters={"step": 3 * pA, "theta": -90 * mV, "fall": 1 * pA, "top": 80 * pA},
    initial={"tag": 2 * pA},
)


@pytest.mark.parametrize("model", [STDP, SHORT_TERM, TRACES])
def test_a_scaled_rule_learns_in_proportion(model):
    def learned(gain):
        table = SynapseTable(Neurons(["a", "b"]), [0], [1], weight_pA=0.5 * gain, dt_ms=0.5)
        table = table.with_synapse_model(with_gain(model, gain)).with_driven(["a", "b"])
        times, batch = 10 + 100.0 * np.arange(3), Batch(table)
        batch.run(300 * ms, Spikes(table.neurons, [2] * 3 + [3] * 3, np.r_[times, times + 5]))
        return batch.learned().weight_pA[0] / gain

    assert learned(3) == pytest.approx(learned(1))
    assert with_gain(model, 3).parameters.get("theta", -90 * mV) == -90 * mV


def test_a_bound_in_the_text_of_a_rule_is_refused():
    with pytest.raises(InputError, match="Make each bound and step a parameter"):
        with_gain(SynapseModel(on_pre="delivered = w; w = clip(w * 1.1, 0*pA, 50*pA)"), 2)
