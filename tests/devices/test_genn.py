import re
from dataclasses import replace

import brian2
import pytest
from brian2 import Hz, NeuronGroup, Synapses, ms, mV, nS, pF

from brian2wiring import (
    GLIF3,
    NeuronModel,
    Neurons,
    Spikes,
    SynapseModel,
    SynapseTable,
    UnsupportedError,
    simulate_many,
    write_project,
)
from brian2wiring.backends.brian2.genn_rewriting import Rewriting
from brian2wiring.lowering.tables import lower
from brian2wiring.running.device import Device, backend_of
from brian2wiring.support.brian2_state import using
from tasks import shipped_skeleton

JUMPS = NeuronModel(
    equations="dv/dt = (u - v) / (20*ms) : volt\ndu/dt = -u / (30*ms) : volt",
    threshold="v > 10*mV",
    reset="v = 0*mV",
    on_pre="v += w",
    weight_unit=0.2 * mV,
)
HELD = JUMPS.equations.replace("volt", "volt (unless refractory)", 1)
TRANSLATED = {
    "a reset that overwrites the input": JUMPS,
    "two effects, written in other ways": replace(
        JUMPS, on_pre="v_post = v_post + w; u -= 0.3 * w", reset="v = 0*mV; u -= 1*mV", refractory=3 * ms
    ),
    "depression, the time, and a voltage that is held": replace(
        JUMPS, equations=HELD, refractory=2 * ms, on_pre="v += w * (1 + sin(t / ms)); w *= 0.97"
    ),
    "after-spike currents": GLIF3,
}


def test_translated_models_give_numpys_spikes(needs, layer):
    tables = [layer(model, delays=[2.0 * (k % 2)]) for k, model in enumerate(TRANSLATED.values())]
    inputs = [Spikes.poisson(tables[0].neurons, 200 * Hz, 150 * ms, n_trials=2)] * len(tables)
    fired = simulate_many(tables, 150 * ms, inputs, device=needs("genn4", to_run=True), record="output")
    reference = simulate_many(tables, 150 * ms, inputs, record="output")
    assert all(len(spikes) > 20 for spikes in reference)
    assert dict(zip(TRANSLATED, fired, strict=True)) == dict(zip(TRANSLATED, reference, strict=True))


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"on_pre": "v = w"}, "can only add to v"),
        ({"on_pre": "u += w * int(v > 0*mV)"}, "reads v"),
        ({"on_pre": "u += w * up", "equations": JUMPS.equations + "\nup = v / mV : 1"}, "reads v"),
        ({"reset": "v *= 0.5"}, "The reset uses v"),
        ({"reset": "u = v; v = 0*mV"}, "The reset uses v"),
        ({"threshold": "int(v / mV) > 9"}, r"int\(v / mV\).*floor"),
        ({"on_pre": "v += w * poisson(1)"}, r"poisson\(\), which brian2genn lacks"),
        ({"on_pre": "w *= rand(); v += w; u += w"}, "could not share one noisy weight"),
    ],
)
def test_what_would_fire_differently_is_refused(layer, changes, reason):
    with pytest.raises(UnsupportedError, match=f"{reason}.*genn5"):
        rewritten(layer(replace(JUMPS, **changes)))


def rewritten(table):
    """The text of the neurons, and that of the synapses of the first projection."""
    program = lower(table, 1.0)
    rewriting = Rewriting(program, program.groups[-1])
    return rewriting.neurons(), rewriting.pathways(program.projections[0].text)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ({"equations": "dx/dt = -x / ms : 1 (clock-driven)"}, "x is not event-driven"),
        ({"on_post": "w += v_post"}, "uses v_post"),
        ({"on_pre": "delivered = w * u_pre / mV"}, "uses u_pre"),
    ],
)
def test_synapse_models_that_would_learn_differently_are_refused(layer, text, reason):
    table = layer(JUMPS)
    with pytest.raises(UnsupportedError, match=f"{reason}.*genn5"):
        rewritten(table.keep_connections(table.pre >= 8).with_synapse_model(SynapseModel(**text)))


def test_what_would_read_a_variable_before_its_input_is_refused(layer):
    equations = JUMPS.equations + "\nheld = v : volt (constant over dt)"
    table = layer(replace(JUMPS, equations=equations, parameters={"C": 100 * pF}))
    with pytest.raises(UnsupportedError, match="With background input, held reads v.*genn5"):
        rewritten(table.with_background(100 * Hz, 1 * mV))
    with pytest.raises(UnsupportedError, match="A gap junction reads v.*genn5"):
        rewritten(table.with_gap_junctions(table.keep_connections((table.pre == 8) & (table.post > 8)), nS))


def test_background_is_drawn_a_step_before_it_is_added_and_spares_a_reset(layer):
    neurons, _ = rewritten(layer(JUMPS).with_background(100 * Hz, 1 * mV))
    assert neurons.background.splitlines() == [
        "v += (background1_spikes * background1_weight) * int(t > genn_deaf_until)",
        "background1_spikes = genn_poisson(background1_rate * dt)",
    ]


def test_the_source_has_the_groups_and_one_population_for_each_delay(needs, tmp_path, monkeypatch):
    monkeypatch.delenv("GENN_PATH", raising=False)
    table = shipped_skeleton("timing").sample(seed=1)
    inputs = Spikes.poisson(table.neurons, 40 * Hz, 50 * ms, n_trials=3)
    write_project(table, 50 * ms, inputs, folder=tmp_path, device=needs("genn4"))
    source = (tmp_path / "magicnetwork_model.cpp").read_text()
    sizes = [int(size) for size in re.findall(r'addNeuronPopulation<.*>\("\w+", (\d+)', source)]
    assert sum(sizes) == 3 * table.n_neurons
    delays = [int(steps.replace("NO_DELAY", "0")) for steps in re.findall(r"delaySteps = (\w+);", source)]
    frame = table.to_frame().assign(
        source=table.neurons.role[table.pre], target=table.neurons.role[table.post]
    )
    kinds = frame.replace("output", "excitatory")[["source", "target", "delay_ms"]].drop_duplicates()
    assert sorted(delays) == sorted(kinds.delay_ms)
    assert "model.setDT(0.001)" in source
    assert "GENN_DOUBLE" in source
    # The first builds in CPU mode, but not for a GPU.
    assert "exp(1)" not in source
    assert "exp(1.0)" in source
    assert len(re.findall(r"addToInSyn", source)) == len(delays)


def test_limits_are_refused_before_anything_is_written(needs, layer, traces):
    star = SynapseTable(Neurons(range(70_000)), [0] * 70_000, range(70_000))
    spread = SynapseTable(Neurons(range(101)), [0] * 101, range(101), delay_ms=range(101))
    gained = replace(JUMPS, equations=JUMPS.equations + "\ngain = 2 : 1", on_pre="v += w * gain")
    refused = {
        "101 different delays": spread,
        "more than it can index": star,
        "genn cannot run this model: .*subexpressions": layer(gained),
    }
    before = traces()
    for reason, table in refused.items():
        with pytest.raises(UnsupportedError, match=reason):
            write_project(table, 10 * ms, folder="project", device=needs("genn4"))
    assert traces() == before


def test_a_script_on_genn_is_told_what_to_change(needs, layer):
    backend = backend_of(Device(needs("genn4")))
    with using(backend.new_device(), backend.preferences()):
        brian2.get_device().activate(build_on_run=False)
        with pytest.raises(UnsupportedError, match="Set defaultclock.dt to 1. ms"):
            layer().to_brian2()
        brian2.defaultclock.dt = 1 * ms
        with pytest.raises(UnsupportedError, match="one synapse on a pair"):
            layer().to_brian2(separate=True)
        group = NeuronGroup(16, "v : volt", threshold="v > 1*mV")
        with pytest.raises(UnsupportedError, match=r"Synapses\(\.\.\., delay=1\*ms\)"):
            layer().connect(Synapses(group, group, "w : volt", on_pre="v += w"))
