import logging
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from brian2 import Hz, ms, mV, nS, pA, pF
from hypothesis import given
from hypothesis import strategies as st

from brian2wiring import (
    GLIF1,
    GLIF3,
    Batch,
    Device,
    InputError,
    NeuronModel,
    Neurons,
    Spikes,
    SynapseTable,
    UnsupportedError,
    simulate,
)
from brian2wiring.batch.packing import state_layout_of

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
    [(name, "numpy") for name in MODELS] + [(name, "cython") for name in list(MODELS)[:3]],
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
    for table in tables:
        simulate(table, 10 * ms, drive(table), device="batch")
    (kernel,) = {state_layout_of(table.neurons, 1.0, "float64").run for table in tables}
    assert len(kernel.signatures) == 1


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"on_pre": "v += w * (1 - v/mV/20)"}, "does not add an amount fixed by w"),
        ({"on_pre": "v += w**2 / mV"}, "not linear in w"),
        ({"reset": "v = rand() * mV"}, "draws random numbers"),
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


def test_workers_that_start_on_an_empty_cache_agree_and_leave_only_the_kernel(tmp_path):
    script = (
        "from brian2 import *; from brian2wiring import *;"
        "t = SynapseTable.from_matrix([[0, 5], [0, 0]], weight=20*pA).with_inputs([0]);"
        "print(simulate(t, second, Spikes.poisson(t.neurons, 90*Hz, second), device='batch').counts()[0, 1])"
    )
    environment = os.environ | {"BRIAN2WIRING_CACHE": str(tmp_path / "cache")}
    command = [sys.executable, "-c", script]
    workers = [subprocess.Popen(command, env=environment, cwd=tmp_path, stdout=subprocess.PIPE) for _ in "ab"]
    (count,) = {int(worker.communicate()[0]) for worker in workers}
    assert count > 10
    assert [path.name for path in tmp_path.iterdir()] == ["cache"]
    assert len(list((tmp_path / "cache").glob("*.py"))) == 1
