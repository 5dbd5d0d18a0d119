"""What ``set_device("brian2wiring")`` promises beside its results."""

import logging
import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from brian2 import (
    Network,
    NeuronGroup,
    SpikeMonitor,
    StateMonitor,
    Synapses,
    check_units,
    device,
    ms,
    second,
    seed,
    set_device,
)

from brian2wiring import InputError, UnsupportedError
from brian2wiring.backends.engine.compiling import machine_code, vectors
from brian2wiring.backends.engine.live import ranges
from brian2wiring.backends.engine.live.sharing import Sharing


def noisy_network(size, tau=10 * ms, chance=0.001):
    equations = "dv/dt = (1.1 + exp(v - 3) - v) / tau + 0.2 * xi / tau**0.5 : 1"
    group = NeuronGroup(size, equations, "euler", threshold="v > 1", reset="v = 0", namespace={"tau": tau})
    group.v = "rand()"
    synapses = Synapses(group, group, "w : 1", on_pre="v += w; w *= 0.99", delay=1 * ms)
    synapses.connect(p=chance)
    synapses.w = "0.02 * randn()"
    return Network(group, synapses, monitor := SpikeMonitor(group)), group, monitor


def test_one_thread_and_several_give_the_same_spikes(ours):
    found = []
    for threads in (1, 2, 3):
        set_device("brian2wiring", threads=threads)
        seed(1)
        network, group, monitor = noisy_network(20_003)
        network.run(10 * ms)
        found.append(np.concatenate([monitor.i[:], monitor.t_[:], group.v[:]]))
    assert len(found[0]) > 25_000
    assert np.array_equal(found[0], found[1])
    assert np.array_equal(found[0], found[2])


def test_threads_that_share_a_volley_learn_the_same_weights(ours, monkeypatch):
    monkeypatch.setattr(Sharing, "parts", property(lambda self: np.max(self._ways, axis=0)))
    found = []
    for threads in (1, 2, 3):
        set_device("brian2wiring", threads=threads, fallback=False)
        seed(1)
        group = NeuronGroup(700, "dv/dt = 1 / ms : 1", threshold="v > 1", reset="v = 0")
        group.v = "0.3 * rand()"
        learning = {"on_pre": "v += 1e-4 * w * rand(); w *= exp(-v_post)", "on_post": "w += exp(-w)"}
        synapses = Synapses(group, group[5:], "w : 1", **learning)
        synapses.connect(p=0.5)
        synapses.delay = "0.2 * ms * int(rand() < 0.5)"
        Network(group, synapses).run(5 * ms)
        found.append(np.append(group.v[:], synapses.w[:]))
    assert len(np.unique(found[0])) > 10_000
    assert np.array_equal(found[0], found[1])
    assert np.array_equal(found[0], found[2])


def test_the_loops_for_processors_with_and_without_masks_give_the_same_bits(ours, monkeypatch):
    found = []
    for size in (64, 32):
        for module in (ranges, vectors):
            monkeypatch.setattr(module, "vector_bytes", lambda size=size: size)
        seed(1)
        equations = "dv/dt = (2 + exp(v - 3) - tanh(v)) / ms + xi / ms**0.5 : 1 (unless refractory)"
        group = NeuronGroup(43, equations, "euler", threshold="v > 1", reset="v = 0", refractory=0.3 * ms)
        learning = {
            "on_pre": "v += 0.01 * w; w *= exp(-0.1 * rand())",
            "on_post": "w += exp(-w) * tanh(v + 2)",
        }
        synapses = Synapses(group, group, "w : 1", **learning)
        synapses.connect(p=0.4)
        Network(group, synapses).run(5 * ms)
        found.append(np.append(group.v[:], synapses.w[:]))
    assert len(np.unique(found[0])) > 500
    assert np.array_equal(*found)


def test_the_fastest_way_to_share_is_found_and_followed_when_it_changes():
    sharing = Sharing([np.array([parts]) for parts in (1, 2, 3)])
    for seconds in ({1: 0.03, 2: 0.05, 3: 0.02}, {1: 0.02, 2: 0.01, 3: 0.05}):
        taken = []
        for _ in range(300):
            taken.append(seconds[sharing.parts.item()])
            sharing.note(taken[-1], 100)
        assert np.mean(taken[100:]) < 1.15 * min(seconds.values())


def test_other_sizes_parameters_and_wiring_compile_nothing(ours):
    noisy_network(100, chance=0.1)[0].run(1 * ms)
    compiled = len(machine_code._addresses)
    noisy_network(333, tau=7 * ms, chance=1)[0].run(1 * ms)
    assert len(machine_code._addresses) == compiled


def test_a_garbled_cache_is_made_again_and_holds_no_parameter(tmp_path):
    script = """
import sys
from brian2 import *
import brian2wiring
set_device("brian2wiring")
tau = float(sys.argv[1]) * ms
group = NeuronGroup(3, "dv/dt = (1 - v) / tau : 1", "exact")
run(10 * ms)
print(group.v[0], "numba" in sys.modules)
"""

    def decay_for(tau):
        environment = os.environ | {"BRIAN2WIRING_CACHE": str(tmp_path)}
        told = subprocess.check_output([sys.executable, "-c", script, str(tau)], env=environment, text=True)
        assert told.split()[1] == "False"
        return 1 - float(told.split()[0])

    assert decay_for(10) == pytest.approx(np.exp(-1))
    files = {path: path.read_bytes() for path in tmp_path.glob("*/*")}
    assert {path.parent.name for path in files} == {"routines", "solutions"}
    min(files).write_bytes(files[min(files)][:-9])
    assert decay_for(5) == pytest.approx(np.exp(-2))
    assert {path: path.read_bytes() for path in tmp_path.glob("*/*")} == files


def test_an_interruption_leaves_the_monitors_readable(ours):
    network, group, spikes = noisy_network(100, chance=0.1)
    network.add(states := StateMonitor(group, "v", [0], dt=10 * ms))
    network.run(1 * ms)
    threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
    with suppress(KeyboardInterrupt):  # Newer releases of Brian2 turn it into a stop.
        network.run(100_000 * second)
    assert 1 * ms < network.t < 100_000 * second
    assert states.t[-1] >= network.t - 10.1 * ms
    assert states.v.shape == (1, len(states.t))
    assert spikes.num_spikes == len(spikes.t) == spikes.count[:].sum() > 0


def test_brian2_runs_what_we_cannot_with_one_warning(ours, caplog):
    @check_units(x=1, result=1)
    def centred(x):
        return x - np.mean(x)

    group = NeuronGroup(3, "x : 1", name="cells")
    group.x = [1, 2, 6]
    group.run_regularly("x = centred(x)", name="centring")
    network = Network(group)
    with pytest.raises(UnsupportedError, match="cannot run centring: .*function centred"):
        network.run(1 * ms)
    set_device("brian2wiring")
    with caplog.at_level(logging.WARNING, "brian2wiring"):
        network.run(1 * ms)
        network.run(1 * ms)
    assert [each.getMessage()[:20] for each in caplog.records if each.name.startswith("brian2wiring")] == [
        "Brian2 runs centring"
    ]
    assert list(group.x[:]) == [-2, -1, 3]


def test_a_run_leaves_the_processor_with_its_smallest_numbers(ours):
    noisy_network(10)[0].run(1 * ms)
    assert (np.array([1e-300]) * 1e-20).view(np.int64) > 0


def test_single_precision(ours):
    set_device("brian2wiring", precision="float32", fallback=False)
    group = NeuronGroup(11, "dv/dt = -v / (10*ms) : 1", "exact")
    group.v = 1
    Network(group).run(10 * ms)
    assert group.v[:].dtype == np.float32
    assert group.v[:] == pytest.approx(np.exp(-1), rel=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"thread": 2}, 'Did you mean "threads"'),
        ({"threads": 0}, "1 to 1024"),
        ({"precision": 32}, "float32"),
    ],
)
def test_a_bad_option_is_named(ours, options, message):
    with pytest.raises(InputError, match=message):
        set_device("brian2wiring", **options)


def test_standalones_way_to_repeat_a_run_is_refused(ours):
    with pytest.raises(UnsupportedError, match="restore"):
        device.run(run_args={})


def test_a_part_of_brian2s_own_tests():
    chosen = "test_spikegenerator or test_timedarray or test_monitor or test_poisson or test_devices"
    suite = Path(__file__).with_name("brian2_suite.py")
    done = subprocess.run([sys.executable, suite, "-k", chosen], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-3000:]
