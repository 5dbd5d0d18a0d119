import copy
import logging
from dataclasses import replace

import numpy as np
import pytest
from brian2 import Hz, Network, ms, mV, nS, pA, pF
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import poisson

from brian2wiring import (
    GLIF1,
    GLIF3,
    STDP,
    Batch,
    Device,
    InputError,
    NeuronModel,
    Neurons,
    Spikes,
    SynapseModel,
    SynapseTable,
    UnsupportedError,
    simulate,
)
from brian2wiring.backends.engine.compiling import machine_code
from brian2wiring.lowering.translation import translate

ADAPTIVE_EXPONENTIAL = NeuronModel(
    equations="""
    dv/dt = (g*(EL - v) + g*DeltaT*exp((v - VT)/DeltaT) + I - u) / C : volt
    du/dt = (a*(v - EL) - u) / tau_u : amp  # adaptation
    dI/dt = -I / (5*ms) : amp
    """,
    threshold="v > VT + 5*DeltaT",
    reset="v = EL; u += b",
    on_pre="I_post += 16 * w",
    method="euler",
    parameters={
        **{"C": 281 * pF, "g": 30 * nS, "EL": -70.6 * mV, "VT": -50.4 * mV, "DeltaT": 2 * mV},
        **{"a": 4 * nS, "b": 80 * pA, "tau_u": 144 * ms},
    },
    initial={"v": "EL"},
)
CONDUCTANCE_BASED = NeuronModel(
    equations="""
    dv/dt = (gl*(El - v) + I_syn) / (200*pF) : volt (unless refractory)
    I_syn = ge*(0*mV - v) + gi*(-80*mV - v) : amp
    dge/dt = -ge / (5*ms) : siemens
    dgi/dt = -gi / (10*ms) : siemens
    """,
    threshold="v > -50*mV",
    reset="v = El",
    refractory=5 * ms,
    on_pre="ge += w",
    on_pre_inhibitory="gi += w",
    weight_unit=0.08 * nS,
    parameters={"gl": 10 * nS, "El": -60 * mV},
    initial={"v": -60 * mV},
)
VOLTAGE_JUMPS = NeuronModel(
    equations="dv/dt = -v / (20*ms) : volt (unless refractory)",
    threshold="v > 10.01*mV",
    reset="v = 0*mV",
    refractory="3*ms",
    on_pre="v += w",
    weight_unit=0.13 * mV,
    method="exact",
)
TIMED_WITHOUT_RESET = NeuronModel(
    equations="dv/dt = (clip(sin(2*pi*t/(50*ms)), 0, 0.5) - v) / (10*ms) : 1",
    threshold="v > 1 and t > 5*ms",
    reset="",
    refractory="v > 0.8",
    on_pre="v += w + 0.013",
    weight_unit=0.011,
    method="rk2",
)
MODELS = {
    "GLIF1": {},
    "adaptive exponential": ADAPTIVE_EXPONENTIAL,
    "conductance-based": CONDUCTANCE_BASED,
    "voltage jumps beside GLIF1": {"excitatory": VOLTAGE_JUMPS},
    "conditional refractoriness": TIMED_WITHOUT_RESET,
    "GLIF3": GLIF3,
}


def drive(table, n_trials=2, seed=0):
    return Spikes.poisson(table.neurons, 80 * Hz, 150 * ms, n_trials=n_trials, seed=seed)


@pytest.mark.parametrize(
    ("model", "target"),
    [(name, "numpy") for name in MODELS]
    + [pytest.param(name, "cython", marks=pytest.mark.slow) for name in list(MODELS)[:3]],
)
def test_the_engine_gives_brian2s_spikes(random_table, model, target):
    table = random_table(delays=[1.0]).with_models(MODELS[model])
    reference = simulate(table, 150 * ms, drive(table), device=target)
    assert len(reference.of("output")) > 20
    assert simulate(table, 150 * ms, drive(table), device="batch") == reference


@pytest.mark.parametrize(("density", "dt"), [(0.04, 1 * ms), (0.9, 1 * ms), (0.2, 0.1 * ms)])
def test_sparse_and_dense_wiring_with_many_delays_give_brian2s_spikes(random_table, density, dt):
    table = random_table(size=90, density=density, weight=3 / density, delays=np.linspace(0, 6, 11))
    reference = simulate(table, 100 * ms, drive(table), dt=dt)
    assert len(reference.of("output")) > 20
    assert simulate(table, 100 * ms, drive(table), dt=dt, device="batch") == reference


def test_glif1_follows_its_equations_stepped_by_hand():
    table = SynapseTable.from_matrix([[0, 3], [0, 0]], weight=9 * pA, delay=0 * ms).with_inputs([0])
    inputs = Spikes.poisson(table.neurons, 250 * Hz, 500 * ms)
    v, current, h, last, expected = 0.0, 0.0, 0.0, -99, []
    decay, leak = np.exp(-1 / 5.5), np.exp(-1.70498 / 65.241)
    for step in range(500):
        if step - last >= 8:
            v = v * leak + (1 - leak) * current / 1.70498
        current, h = current * decay + (1 - decay) * h, h * decay
        if step in inputs.time_ms:
            h += 27 * np.e / 5.5 * decay / (1 - decay)
        if v > 75.949 - 48.114:
            v, last = 0.0, step
            expected.append(step)
    assert len(expected) > 5
    assert simulate(table, 500 * ms, inputs, device="batch", record=[1]).time_ms.tolist() == expected


def test_batched_trials_equal_sequential_ones_on_any_number_of_threads(random_table):
    table = random_table()
    inputs = drive(table, n_trials=700)
    together = simulate(table, 150 * ms, inputs, device=Device("batch", threads=3))
    assert together == simulate(table, 150 * ms, inputs, device=Device("batch", threads=1))
    for trial in (0, 351, 699):
        assert together.in_trials(trial) == simulate(table, 150 * ms, inputs.in_trials(trial), device="batch")


@given(cuts=st.lists(st.integers(0, 150), max_size=4), seed=st.integers(0, 9))
def test_stepping_equals_one_run(random_table, cuts, seed):
    table = random_table(seed)
    inputs = drive(table, seed=seed).of("input")
    fired = np.zeros((2, 150, len(inputs.neurons)), bool)
    fired[inputs.trial, inputs.time_ms.astype(int), inputs.neuron] = True
    batch = Batch(table, 2)
    trial, step, neuron = np.nonzero(
        np.hstack([batch.step(part) for part in np.split(fired, sorted(cuts), 1)])
    )
    assert Spikes(table.neurons, neuron, step, trial, n_trials=2) == Batch(table, 2).run(150 * ms, inputs)


def test_float32_is_close_to_float64(random_table):
    table = random_table()
    exact, fast = (Batch(table, 2, precision=p).run(150 * ms, drive(table)) for p in ("float64", "float32"))
    assert np.abs(exact.counts() - fast.counts()).sum() <= 0.02 * len(exact)


def test_new_wiring_and_new_parameters_compile_nothing(random_table):
    tables = [random_table(1, density=0.9), random_table(2, size=200, density=0.02)]
    tables.append(random_table(1).with_models({"excitatory": GLIF1.with_parameters(C=70 * pF)}))
    tables[2] = tables[2].with_models({"output": GLIF1.with_parameters(C=70 * pF)})
    for table in tables[:2]:
        simulate(table, 10 * ms, drive(table), device="batch")
    compiled = set(machine_code._addresses)
    for table in (tables[2], random_table(3, size=90, delays=np.arange(9))):
        simulate(table, 10 * ms, drive(table), device="batch")
    assert set(machine_code._addresses) == compiled


HALVED = VOLTAGE_JUMPS.equations + "\nx = v * 0.5 : volt\nu : volt"


@pytest.mark.parametrize(
    "changes",
    [
        {"refractory": "(t - lastspike) < 2*ms", "weight_unit": 0.5 * mV},
        {"threshold": "v > 10*mV and t - lastspike > 4*ms", "weight_unit": 0.5 * mV},
        {
            "equations": HALVED,
            "reset": "v = x; u += x",
            "threshold": "v > 10*mV + u / 10",
            "weight_unit": 0.3 * mV,
        },
        {"on_pre": "v += w * int(w > 0*mV)", "reset": "v = 5*mV * int(not_refractory)"},
        # Whether tenths add up to 1 depends on the order of the sum.
        {"equations": "v : volt", "threshold": "v >= 6*mV", "weight_unit": 0.125 * mV / 1.5},
    ],
)
def test_what_rounding_and_order_decide_comes_out_as_in_brian2(random_table, changes):
    table = random_table(delays=[0.1, 0.3]).with_models(replace(VOLTAGE_JUMPS, **changes))
    reference = simulate(table, 40 * ms, inputs := drive(table, 1), dt=0.1 * ms)
    assert len(reference.of("output")) > 20
    assert Batch(table, dt=0.1 * ms).run(40 * ms, inputs) == reference


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"reset": "v = e * mV", "parameters": {"e": 1.0}}, "Brian2 has its own e"),
        ({"on_pre": "v += w * (1 + i)"}, "uses i in a synapse"),
        ({"on_pre": "v = 3 * w"}, "would do to refractory neurons too"),
        ({"on_pre": "v += w; v *= 0.99"}, "depends on the order of spikes"),
    ],
)
def test_a_model_beyond_the_engine_says_why_and_runs_on_brian2(random_table, caplog, changes, reason):
    table = random_table(delays=[1.0]).with_models(replace(VOLTAGE_JUMPS, **changes))
    with pytest.raises(UnsupportedError, match=reason):
        Batch(table)
    with caplog.at_level(logging.WARNING, "brian2wiring"):
        spikes = simulate(table, 50 * ms, drive(table), device="batch")
    assert reason in caplog.text
    assert spikes == simulate(table, 50 * ms, drive(table), device="numpy")


@pytest.mark.parametrize("device", ["numpy", "batch"])
@pytest.mark.parametrize(("noise", "expected"), [(0.0, 0.0), (0.5, 0.25), (2.0, 0.4375)])
def test_transmission_noise_is_uniform_around_the_weight(device, noise, expected):
    """A spike of weight 1 crosses a threshold of 1.25 if its factor, from 1 ± noise, is above that."""
    probe = NeuronModel(
        equations="v : 1", threshold="v > 1.25", reset="v = 0", on_pre="v += w", weight_unit=1
    )
    neurons = Neurons(range(2001), role=["input"] + ["output"] * 2000, models=probe)
    table = SynapseTable(neurons, np.zeros(2000), np.arange(1, 2001))
    inputs = Spikes(neurons, [0], [0.0])
    spikes = simulate(table, 5 * ms, inputs, device=device, noise=noise, record="output")
    assert len(spikes) / 2000 == pytest.approx(expected, abs=0.04)
    assert spikes == simulate(table, 5 * ms, inputs, device=device, noise=noise, record="output")


def test_inputs_of_another_shape_are_refused(random_table):
    table = random_table()
    with pytest.raises(InputError, match="2 trials, but the batch has 3"):
        Batch(table, 3).run(5 * ms, drive(table))
    with pytest.raises(InputError, match=r"not \(1, steps, 12\)"):
        Batch(table).step(np.zeros((1, 5, 2), bool))


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"reset": "v = e * mV", "parameters": {"e": 1.0}}, "its own e"),
        ({"equations": HALVED, "reset": "v = x; u += x"}, "subexpression x"),
        ({"reset": "v = mV * int(not_refractory)"}, "reads not_refractory"),
        ({"on_pre": "v += w * int(w > 0*mV)"}, "not linear in w"),
        ({"on_pre": "v += w * (1 - v/mV/20)"}, "does not add an amount fixed by w"),
        ({"reset": "v = rand() * mV"}, "draws random numbers"),
    ],
)
def test_a_model_that_has_no_plain_form_for_gradients_is_refused_by_name(changes, reason):
    with pytest.raises(UnsupportedError, match=reason):
        translate(replace(VOLTAGE_JUMPS, **changes), 1.0)


def unconnected(size, model):
    return SynapseTable(Neurons(np.arange(size), models=model), [], [], dt_ms=0.5)


NOISY = NeuronModel(
    equations="dv/dt = (8*mV - v) / (10*ms) + s * xi / sqrt(5*ms) : volt",
    threshold="v > 10*mV",
    reset="v = 0*mV",
    on_pre="v += w",
    weight_unit=1 * mV,
    parameters={"s": 2 * mV, "C": 100 * pF},
    initial={"v": "10*mV * rand()"},
)
QUIET = replace(NOISY, equations="dv/dt = (8*mV - v) / (10*ms) : volt")
NOISES = {
    "xi": lambda model: unconnected(2000, replace(NOISY, **model)),
    "currents and background": lambda model: (
        unconnected(2000, replace(QUIET, **model))
        .with_current(0 * pA, noise=60 * pA)
        .with_background(400 * Hz, 0.5 * mV)
        .with_background(300 * Hz, -0.5 * mV, np.arange(0, 2000, 2))
    ),
}


@pytest.mark.parametrize("noise", NOISES)
def test_noisy_models_agree_with_brian2_in_rates_and_intervals(noise):
    def measured(spikes):
        order = np.lexsort((spikes.time_ms, spikes.neuron))
        intervals = np.diff(spikes.time_ms[order])[np.diff(spikes.neuron[order]) == 0]
        return [len(spikes), intervals.mean(), intervals.std()]

    table = NOISES[noise]({})
    expected = measured(simulate(table, 400 * ms))
    for precision in ("float64", "float32"):
        assert measured(Batch(table, precision=precision).run(400 * ms)) == pytest.approx(expected, rel=0.04)


@pytest.mark.parametrize("noise", NOISES)
def test_noisy_models_agree_with_brian2_in_the_variance_of_the_voltage(noise):
    """From 50 ms on, a neuron fires with a chance that is its squared deviation over (10 mV)²."""
    table = NOISES[noise]({"threshold": "t >= 50*ms and rand() < (v / mV - 9)**2 / 100", "reset": ""})
    expected = len(simulate(table, 350 * ms))
    assert len(Batch(table, precision="float32").run(350 * ms)) == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("mean", ["0.02", "3.7", "900", "3.7 + 0 * v / mV", "900 + 0 * v / mV"])
def test_poisson_counts_have_their_distribution(mean):
    expected = float(mean.split()[0])
    for bound in {int(expected), int(expected + 1.5 * expected**0.5)}:
        model = replace(QUIET, threshold=f"poisson({mean}) > bound", reset="", parameters={"bound": bound})
        chance, fired = poisson.sf(bound, expected), len(Batch(unconnected(2000, model)).run(50 * ms))
        assert fired == pytest.approx(2e5 * chance, abs=4 * (2e5 * chance) ** 0.5)


def test_trials_and_seeds_draw_other_numbers():
    table = unconnected(50, NOISY)
    first, again, other = (Batch(table, 2, seed=seed).run(200 * ms) for seed in (0, 0, 1))
    assert first == again != other
    assert first.in_trials(0) != first.in_trials(1)
    assert first.in_trials(0) == Batch(table).run(200 * ms)


@pytest.mark.parametrize(("precision", "shortest"), [("float64", 0), ("float32", 1), ("float32", 8)])
def test_one_large_network_gives_the_same_spikes_on_any_number_of_threads(precision, shortest, monkeypatch):
    monkeypatch.setattr("brian2wiring.backends.engine.stepping._WORTH_THREADS", 0)
    monkeypatch.setattr("brian2wiring.backends.engine.planning._NEURONS_OF_A_PART", 1000)
    rng, size = np.random.default_rng(0), 7000
    neurons = Neurons(np.arange(size), np.where(np.arange(size) < 5000, "a", "b"), models=NOISY)
    columns = (
        *rng.integers(size, size=(2, 200_000)),
        1,
        rng.normal(0, 0.5, 200_000),
        rng.integers(shortest, 9, size=200_000),
    )
    table = SynapseTable.from_rows(neurons, *columns, dt_ms=1).with_background(200 * Hz, 0.3 * mV, "b")
    table = table.with_synapse_model(STDP.with_parameters(w_max=1 * mV), "a", "b")
    table = table.with_synapse_model(SynapseModel(on_pre="delivered = w * int(rand() < 0.5)"), "b", "a")
    table = table.with_inputs(np.arange(0, size, 50))
    inputs = Spikes.poisson(table.neurons, 50 * Hz, 60 * ms, n_trials=2)
    batches = [Batch(table, 2, precision=precision, threads=threads) for threads in (1, 3, 4)]
    one, three, four = ([batch.run(length * ms, inputs) for length in (40, 1, 19)] for batch in batches)
    assert [batch._stepper._executable.n_parts for batch in batches] == [1, 3, 4]
    assert batches[2]._stepper._executable.lag == bool(shortest)
    assert len(one[2]) > 2000
    assert one == three == four
    in_one_go = (
        simulate(table, 60 * ms, inputs, device=Device("batch", precision=precision, threads=n))
        for n in (1, 3)
    )
    assert next(in_one_go) == next(in_one_go)
    assert batches[0].learned() == batches[2].learned() != table


def test_learned_weights_are_brian2s(random_table):
    table = random_table().with_synapse_model(STDP.with_parameters(A_plus=0.05), "input")
    inputs, batch = drive(table), Batch(table, 2)
    assert batch.learned() == table
    batch.run(150 * ms, inputs)
    Network(circuit := table.to_brian2(inputs.in_trials(1))).run(150 * ms)
    assert batch.learned(1).weight_pA == pytest.approx(circuit.learned().weight_pA, rel=1e-12)
    assert np.abs(batch.learned(1).weight_pA - table.weight_pA).max() > 1
    with pytest.raises(InputError, match="the last of the batch is 1"):
        batch.learned(2)


def test_streamed_pieces_and_a_copy_go_on_as_one_run_does(random_table):
    table = random_table()
    whole, batch = Batch(table, 2).run(150 * ms, inputs := drive(table)), Batch(table, 2)
    pieces = list(batch.stream(100 * ms, inputs, piece=40 * ms))
    batch = copy.deepcopy(batch)
    pieces.append(batch.run(50 * ms, inputs))
    assert [piece.time_ms.max() < end for piece, end in zip(pieces, (40, 80, 100, 150), strict=True)] == [
        True
    ] * 4
    columns = (
        np.concatenate([vars(piece)[key] for piece in pieces]) for key in ("neuron", "time_ms", "trial")
    )
    assert Spikes(table.neurons, *columns, n_trials=2) == whole


@pytest.mark.parametrize("file", ["spikes.csv", "spikes.csv.gz"])
def test_the_command_writes_a_long_run_piece_by_piece(cli, file):
    (table := unconnected(50, NOISY)).save("noisy.h5")
    options = "--device", "batch", "--precision", "float32", "--seed", 3, "--settle", "500ms", "--json"
    result = cli("simulate", "noisy.h5", "--duration", "2500ms", "-o", file, *options).json
    expected = simulate(table, 2500 * ms, device=Device("batch", precision="float32"), seed=3)
    assert Spikes.load(file, table.neurons) == expected
    assert result["spikes"] == len(expected) > 100
    assert result["rates_Hz"] == {"excitatory": pytest.approx(expected.counts(500 * ms).mean() / 2)}


@pytest.mark.parametrize("role", ["input", "excitatory"])
def test_a_network_without_connections_or_steps_runs(role):
    table = SynapseTable(Neurons(["a"], role=role), [], [])
    assert len(Batch(table, record=[]).run(5 * ms)) == len(Batch(table).run(0 * ms)) == 0
