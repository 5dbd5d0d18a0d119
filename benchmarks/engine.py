"""The batch engine beside Brian2 at its best and NEST, and beside the limits of this machine.

    python benchmarks/engine.py [trials] [microcircuit] [fly] [cores] [whole]

Brian2 runs as C++ standalone with its own compiler flags, in float32, with OpenMP and without. Only the run
loops of Brian2 and NEST are timed. Brian2 and the engine take turns, and the least time of each counts.
``NEST_PYTHON`` names a Python that has NEST. Give ``whole`` alone, since it reports the peak of memory.
"""

import ast
import os
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import cache
from pathlib import Path

import brian2
import numpy as np
from brian2 import Hz, ms, mV, pA, second
from brian2.devices.cpp_standalone.device import CPPStandaloneDevice

from brian2wiring import Batch, Device, NeuronModel, Neurons, Spikes, SynapseTable, simulate
from brian2wiring.lowering.code import hoisted
from brian2wiring.running.side_by_side import models_of
from brian2wiring.running.simulation import planned
from brian2wiring.support.brian2_state import using
from tasks import Timing, shipped_skeleton

SETTLING, ROUNDS = 200 * ms, 5
#: Potjans and Diesmann's rates, as NEST's example gives them.
PUBLISHED_HZ = np.array([0.971, 2.868, 4.746, 5.396, 8.142, 9.078, 0.991, 7.523])
#: Shiu et al.'s neuron.
FLY = NeuronModel(
    equations="""dv/dt = (-52*mV - v + g) / (20*ms) : volt (unless refractory)
    dg/dt = -g / (5*ms) : volt (unless refractory)""",
    threshold="v > -45*mV",
    reset="v = -52*mV; g = 0*mV",
    refractory=2.2 * ms,
    on_pre="g += w",
    weight_unit=0.275 * mV,
    method="exact",
    initial={"v": -52 * mV},
)
# A draw of background input hashes a counter, and compares the result with four chances.
OPERATIONS_OF_A_DRAW = 19
scratch = ExitStack()


def seconds_of(function, *arguments, **options):
    start = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - start


def standalone(objects, duration, dt, threads=1, precision="float32"):
    """Compile what ``objects`` makes, and return a function that runs it and gives the time of its loop."""
    folder, device = scratch.enter_context(tempfile.TemporaryDirectory()), CPPStandaloneDevice()
    preferences = {
        "core.default_float_dtype": getattr(np, precision),
        "devices.cpp_standalone.openmp_threads": threads if threads > 1 else 0,
    }
    with using(device, preferences):
        device.activate(build_on_run=False)
        device.defaultclock.dt = dt
        network = brian2.Network(objects())
        network.run(duration, namespace={})
        device.build(folder, run=False, with_output=False)

    def run():
        Path(folder, "results").mkdir(exist_ok=True)
        subprocess.run(["./main"], cwd=folder, check=True, stdout=subprocess.DEVNULL)
        return float(Path(folder, "results", "last_run_info.txt").read_text().split()[0])

    return run


def in_turns(runs, rounds=ROUNDS):
    """The least time of each, which is printed too."""
    times = np.array([[run() for run in runs.values()] for _ in range(rounds)])
    for name, least, usual in zip(runs, times.min(axis=0), np.median(times, axis=0), strict=True):
        print(f"  {name}: {least:.3g} s (median {usual:.3g})", flush=True)
    return dict(zip(runs, times.min(axis=0), strict=True))


def best(times, word):
    return min(seconds for name, seconds in times.items() if word in name)


@cache
def machine():
    """What one core does in a second: operations in float32, and bytes read from memory."""
    square, large = np.ones((1000, 1000), np.float32), np.ones(2**27, np.int64)
    operations = 2e9 / min(seconds_of(np.matmul, square, square) for _ in range(10))
    return operations, large.nbytes / min(seconds_of(large.max) for _ in range(3))


def print_limits(table, spikes, n_steps, threads):
    """The least time of a trial's arithmetic at the peak rate, and of reading 8 bytes for each arrival."""
    operations = 0
    for group in Batch(table.keep_connections([]))._stepper._executable.layout.modelled:
        code = hoisted(group.code.update + group.code.background, ["N", *group.segments[0].known])[0]
        nodes = [node for each in code.assignments for node in ast.walk(each.value)]
        each = sum(isinstance(node, ast.BinOp | ast.Compare | ast.BoolOp) for node in nodes)
        operations += (each + OPERATIONS_OF_A_DRAW * code.is_random) * len(group.members) * n_steps
    outgoing = np.diff(table.pre.searchsorted(np.arange(table.n_neurons + 1, dtype=np.int32)))
    arrivals, (peak, bandwidth) = outgoing[spikes.neuron].sum() / spikes.n_trials, machine()
    print(
        f"  limits on {threads} cores: {operations:.3g} operations at {peak:.2g}/s, "
        f"{operations / peak / threads:.2g} s; {arrivals:.3g} arrivals from memory at {bandwidth:.2g} B/s, "
        f"{8 * arrivals / bandwidth / threads:.2g} s"
    )


def trials():
    """Whole calls of `simulate`, beside Brian2 with 10 or 100 trials side by side in one network."""
    table, duration = shipped_skeleton("timing").sample(seed=1), 200 * ms
    inputs = {
        n: Timing().trials(table.neurons.take("input"), n, np.random.default_rng(0)).inputs
        for n in (10, 100, 2000)
    }
    print(f"A trial of {table}")
    for precision in ("float32", "float64"):
        runs = {}
        for n in (10, 100):
            (model,) = models_of(*planned([table], duration, [inputs[n]], record="output"), 1e9)
            run = standalone(model.circuit, duration, 1 * ms, precision=precision)
            runs[f"Brian2, {n} trials"] = lambda run=run, n=n: run() / n
        for threads in (1, 2):
            options = {"device": Device("batch", precision=precision, threads=threads), "record": "output"}
            runs[f"engine, {threads}"] = lambda o=options: (
                seconds_of(simulate, table, duration, inputs[2000], **o) / 2000
            )
        times = in_turns(runs, 3 * ROUNDS)
        one, two = times["engine, 1"], times["engine, 2"]
        print(
            f"  {precision}: {best(times, 'Brian2') / one:.1f}× Brian2; a second core gives {one / two:.2f}×"
        )
    print_limits(table, simulate(table, duration, inputs[100], device="batch"), 200, 1)


def plain_microcircuit(table):
    """The microcircuit as one would write it for speed."""
    extra, kind = table.neurons.extra, table.neurons.type_index
    equations = """dv/dt = (-65*mV - v) / (10*ms) + (I + bias) / (250*pF) : volt (unless refractory)
    dI/dt = -I / (0.5*ms) : amp
    bias : amp (constant)"""
    firing = {"threshold": "v >= -50*mV", "reset": "v = -65*mV", "refractory": 2 * ms}
    cells = brian2.NeuronGroup(table.n_neurons, equations, "exact", **firing)
    cells.v_, cells.bias = extra["value.v"], extra["input.scaling_current_pA"] * pA
    synapses = brian2.Synapses(cells, cells, "w : amp (constant)", on_pre="I += w")
    synapses.connect(i=table.pre, j=table.post)
    synapses.w, synapses.delay = table.weight_pA * table.count * pA, table.delay_ms * ms
    objects = [cells, synapses, brian2.SpikeMonitor(cells)]
    for first, size in zip(*np.unique(kind, return_index=True, return_counts=True)[1:], strict=True):
        rate, weight = (extra[f"input.background1_{unit}"][first] for unit in ("Hz", "weight_pA"))
        own = cells[int(first) : int(first + size)]
        objects += [own, brian2.PoissonInput(own, "I", round(rate / 8), 8 * Hz, weight * pA)]
    return objects


def nest_seconds(table, threads, duration_ms=500):
    """NEST's time for a second of the same network, and its spikes in a second."""
    extra, folder = table.neurons.extra, scratch.enter_context(tempfile.TemporaryDirectory())
    np.savez(
        path := Path(folder, "network.npz"),
        **{"pre": table.pre, "post": table.post, "weight_pA": table.weight_pA * table.count},
        **{
            "delay_ms": table.delay_ms,
            "v_mV": extra["value.v"] * 1e3,
            "current_pA": extra["input.scaling_current_pA"],
        },
        **{
            "background_Hz": extra["input.background1_Hz"],
            "background_pA": extra["input.background1_weight_pA"],
        },
    )
    script = Path(__file__).with_name("engine_nest.py")
    command = [os.environ["NEST_PYTHON"], script, path, *map(str, (threads, 100, duration_ms))]
    return np.array(subprocess.check_output(command).split()[-2:], float) * 1000 / duration_ms


def engine_runs(table, duration, inputs=None, repeats=5):
    """Functions that give the time of a run from rest. Each takes the least of its repeats."""
    first, other, both = (Batch(table, precision="float32", threads=threads) for threads in (1, 1, 2))
    print(f"  the engine prepares it in {seconds_of(Batch, table, precision='float32', threads=2):.2f} s")

    def from_rest(batch):
        batch._stepper.now = 0
        batch.run(duration, inputs)

    def at_once(*batches):
        with ThreadPoolExecutor(len(batches)) as pool:
            return min(seconds_of(lambda: list(pool.map(from_rest, batches))) for _ in range(repeats))

    return {
        "engine, 1": lambda: at_once(first),
        "engine, 2": lambda: at_once(both),
        "two runs apart": lambda: at_once(first, other) / 2,
    }


def print_ratios(times):
    one, two = times["engine, 1"], times["engine, 2"]
    print(f"  {best(times, 'Brian2') / two:.1f}× Brian2 on two cores, {times['Brian2, 1'] / one:.1f}× on one")
    print_second_core(times)


def print_second_core(times):
    gain, most = (times["engine, 1"] / times[name] for name in ("engine, 2", "two runs apart"))
    print(f"  a second core gives {gain:.2f}×, and {most:.2f}× to separate runs")


def cores():
    """Many short turns. Threads that meet in every step need both cores undisturbed, which may be rare."""
    table = shipped_skeleton("potjans").scaled(0.2).sample()
    print_second_core(in_turns(engine_runs(table, 1 * second, repeats=1), 12 * ROUNDS))


def microcircuit():
    table = shipped_skeleton("potjans").scaled(0.2).sample()
    print(f"A second of the microcircuit at 0.2, {table}")
    runs = {
        f"Brian2, {threads}": standalone(lambda: plain_microcircuit(table), second, 0.1 * ms, threads)
        for threads in (1, 2)
    }
    print_ratios(times := in_turns(runs | engine_runs(table, 1 * second)))
    print_limits(table, spikes := Batch(table, precision="float32").run(1 * second), 10_000, 2)
    if "NEST_PYTHON" in os.environ:
        seconds, n_spikes = nest_seconds(table, 2)
        print(f"  NEST: {seconds:.3g} s, {seconds / times['engine, 2']:.0f}× the engine's time")
        print(f"  NEST has {n_spikes:,.0f} spikes a second, and the engine {len(spikes):,}")


def synthetic_fly(size=139_000, connections=15_000_000):
    """Degrees and numbers of synapses have long tails. 40% of the neurons inhibit, and 500 are driven."""
    rng = np.random.default_rng(0)
    outgoing, popularity = rng.lognormal(0, 1, (2, size))
    pre = np.repeat(np.arange(size), rng.poisson(connections * outgoing / outgoing.sum()))
    post = np.cumsum(popularity).searchsorted(rng.random(len(pre)) * popularity.sum())
    count, sign = np.ceil(rng.lognormal(0.3, 1.2, len(pre))), np.where(rng.random(size) < 0.4, -1.0, 1.0)
    neurons = Neurons(np.arange(size), models=FLY)
    table = SynapseTable.from_rows(neurons, pre, post, count, sign[pre], 1.8, dt_ms=0.1)
    return table.with_driven(rng.choice(size, 500, replace=False))


def fly():
    table = synthetic_fly()
    inputs = Spikes.poisson(table.neurons, 150 * Hz, second, dt=0.1 * ms)
    spikes = Batch(table, precision="float32").run(1 * second, inputs)
    print(
        f"A second of the fly, {table}: {len(spikes):,} spikes of {len(np.unique(spikes.neuron)):,} neurons"
    )
    runs = {
        f"Brian2, {threads}": standalone(lambda: table.to_brian2(inputs).record(), second, 0.1 * ms, threads)
        for threads in (1, 2)
    }
    print_ratios(in_turns(runs | engine_runs(table, 1 * second, inputs), 3))
    print_limits(table.keep_connections(np.argsort(table.pre, kind="stable")), spikes, 10_000, 2)


def whole():
    start = time.perf_counter()
    table = shipped_skeleton("potjans").sample()
    print(f"The whole microcircuit, {table}, sampled in {time.perf_counter() - start:.0f} s", flush=True)
    for precision in ("float32", "float64"):
        start, batch = time.perf_counter(), Batch(table, precision=precision, threads=2)
        prepared = time.perf_counter() - start
        batch.run(SETTLING)
        start, spikes = time.perf_counter(), batch.run(2 * second)
        seconds, peak = (time.perf_counter() - start) / 2, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        kind = table.neurons.type_index
        rates = np.bincount(kind[spikes.neuron]) / np.bincount(kind) / 2
        print(
            f"  {precision}: prepared in {prepared:.0f} s; {seconds:.2f} s a second; {peak * 1024e-9:.1f} GB"
        )
        print(
            f"  {rates.round(2)} Hz, {(100 * (rates / PUBLISHED_HZ - 1)).round()} % from the published rates"
        )
        del batch
    print("  For two seconds:")
    print_limits(table, spikes, 20_000, 2)


PARTS = {part.__name__: part for part in (trials, microcircuit, fly, cores, whole)}

if __name__ == "__main__":
    brian2.BrianLogger.suppress_name("warnings")  # Brian2 compares float32 with 1e50.
    for name in sys.argv[1:] or list(PARTS)[:4]:
        with scratch:
            PARTS[name]()
