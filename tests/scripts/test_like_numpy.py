"""A script gives on our device what it gives on Brian2's NumPy target."""

import brian2
import numpy as np
import pytest
from brian2 import (
    EventMonitor,
    Hz,
    Network,
    NetworkOperation,
    NeuronGroup,
    PoissonGroup,
    PoissonInput,
    PopulationRateMonitor,
    SpikeGeneratorGroup,
    SpikeMonitor,
    StateMonitor,
    Synapses,
    TimedArray,
    check_units,
    linked_var,
    ms,
    network_operation,
    second,
)
from hypothesis import given, settings
from hypothesis import strategies as st

LEAKY = "dv/dt = (drive - v) / (10*ms) : 1 (unless refractory)\ndrive : 1"


def cells(size=43, more="", **options):
    firing = {"threshold": "v > 1", "reset": "v = 0", "refractory": 1 * ms, "method": "euler"}
    group = NeuronGroup(size, f"{LEAKY}\n{more}", **(firing | options))
    group.v, group.drive = "rand()", "1.1 + 2 * rand()"
    return group


def assert_same(results, tolerance=0):
    for theirs, ours in zip(*results, strict=True):
        assert np.size(theirs)
        np.testing.assert_allclose(np.asarray(ours), np.asarray(theirs), rtol=tolerance, atol=tolerance)


@settings(max_examples=8)
@given(
    size=st.integers(3, 70),
    delay=st.sampled_from(["0*ms", "1.25*ms", "3*ms * rand()"]),
    chance=st.sampled_from([0.2, 1]),
    repeats=st.integers(1, 2),
    on_pre=st.sampled_from(
        ["v += w", "v += w * x\nx *= 0.9", "drive_post += 0.1 * w\nw = clip(w - 0.001, 0, 1)"]
    ),
    first=st.integers(0, 2),
)
def test_any_wiring_gives_the_same_bits_over_several_runs(
    on_both, size, delay, chance, repeats, on_pre, first
):
    def script():
        group = cells(size)
        synapses = Synapses(group[first:], group, "w : 1\nx : 1", on_pre=on_pre, on_post="w += 0.001")
        synapses.connect(p=chance, n=repeats)
        synapses.connect(i=0, j=0)
        synapses.w, synapses.x, synapses.delay = "0.02 * rand()", 1, delay
        spikes, states = SpikeMonitor(group[1:], "v"), StateMonitor(group, "v", [2, 0], dt=0.3 * ms)
        network = Network(group, synapses, spikes, states, rates := PopulationRateMonitor(group[:2]))
        for duration in (10, 0.1, 7):
            network.run(duration * ms, namespace={})
            group.drive *= 1.1
        return spikes.i, spikes.t, spikes.v, spikes.count, states.v, states.t, rates.rate, synapses.w[:]

    assert_same(on_both(script))


def test_many_plastic_synapses_learn_the_same_weights(on_both):
    def script():
        group = cells(330)
        traces = "w : 1\nda/dt = -a / (9*ms) : 1 (event-driven)\ndb/dt = -b / (7*ms) : 1 (event-driven)"
        synapses = Synapses(
            group, group, traces, on_pre="a += 1; w -= b; v += 1e-6 * w", on_post="b += 1; w += a"
        )
        synapses.connect(p=0.5)
        monitor = StateMonitor(synapses, "w", [7, 300])
        Network(group, synapses, monitor).run(20 * ms)
        return synapses.w[:], synapses.lastupdate[:], monitor.w

    assert_same(on_both(script), 1e-11)


def test_restore_brings_back_the_spikes_in_flight(on_both):
    def script():
        group = cells()
        synapses = Synapses(group, group, on_pre="v += 0.02", delay=4 * ms)
        synapses.connect(p=0.3)
        network, found = Network(group, synapses, monitor := SpikeMonitor(group)), []
        network.run(10 * ms)
        network.store()
        for _ in range(2):
            network.restore()
            network.run(10 * ms)
            found.append(monitor.t[:].copy())
        assert np.array_equal(*found)
        return found

    assert_same(on_both(script))


def test_constants_arrays_and_wiring_may_change_between_runs(on_both):
    def script():
        group = NeuronGroup(9, "dv/dt = (gain * wave(t) - v) / tau : 1", threshold="v > 1", reset="v = 0")
        synapses = Synapses(group, group, on_pre="v += kick", delay=1 * ms)
        synapses.connect(i=0, j=1)
        network = Network(group, synapses, monitor := StateMonitor(group, "v", True))
        for step, gain in enumerate([2, 3, 2.5, 2.5]):
            wave = TimedArray(np.arange(5 + step) / 2, dt=3 * ms)
            network.run(
                8 * ms, namespace={"gain": gain, "wave": wave, "tau": (5 + step) * ms, "kick": step / 9}
            )
            if step == 2:
                synapses.connect(i=1, j=[2, 3])
        return [monitor.v]

    assert_same(on_both(script), 1e-13)


def test_synapses_that_a_network_operation_makes_leave_the_run_as_it_was(ours):
    def script(chance):
        brian2.seed(1)
        group = cells(more="total : 1")
        equations = "dx/dt = (v_pre - x) / ms : 1 (clock-driven)\ntotal_post = x : 1 (summed)"
        synapses = Synapses(group, group, equations, method="euler")
        synapses.connect(j="i")
        Network(group, synapses, NetworkOperation(lambda: synapses.connect(p=chance), dt=1 * ms)).run(5 * ms)
        return group.total[:], synapses.x[:][:43]

    assert_same([script(0), script(0.5)])


def test_a_network_operation_sees_the_monitors_and_may_stop_the_run(on_both):
    def script():
        group, seen = cells(), []
        monitor = SpikeMonitor(group)

        @network_operation(dt=0.5 * ms, when="end")
        def watch(t):
            seen.append((float(t[:]), monitor.num_spikes, group.v[0]))
            group.drive[0] += 0.1
            if monitor.num_spikes > 50:
                network.stop()

        (network := Network(group, monitor, watch)).run(1 * second)
        assert network.t < 50 * ms
        return seen, network.t, monitor.t

    assert_same(on_both(script))


@pytest.mark.parametrize(
    ("term", "weights", "wiring", "is_pooled"),
    [
        ("w * (v_pre - v_post) / drive_post", "0.3", {}, True),
        ("w * sin(v_pre - v_post) - cos(v_post + drive_pre)", "0.3", {"condition": "i != j"}, True),
        ("v_pre**2", "rand()", {"p": 0.98}, True),
        ("w * v_pre", "rand()", {}, False),
        ("v_pre * int(i > 3)", "1", {}, False),
        ("abs(v_pre - v_post)", "1", {}, False),
        ("v_pre", "1", {"p": 0.4}, False),
        ("v_pre", "1", {"n": 2}, False),
        ("w * v_pre", "rand()", {"j": "i // 20"}, False),
    ],
)
def test_summed_variables_are_pooled_only_where_that_is_right(on_both, term, weights, wiring, is_pooled):
    def script():
        group = cells(70, more="total : 1")
        group.run_regularly("v += 1e-4 * total")
        synapses = Synapses(group[2:], group[5:60], f"w : 1\ntotal_post = {term} : 1 (summed)")
        synapses.connect(**wiring)
        synapses.w = weights
        Network(group, synapses, monitor := StateMonitor(group, "total", True)).run(5 * ms)
        return [monitor.total]

    assert_same(results := on_both(script), 1e-11)
    assert np.array_equal(*results) != is_pooled


def test_weights_that_begin_equal_and_learn_are_not_pooled(on_both):
    def script():
        group = cells(more="total : 1")
        synapses = Synapses(group, group, "w : 1\ntotal_post = w * v_pre : 1 (summed)", on_post="w += 1")
        synapses.connect()
        Network(group, synapses).run(10 * ms)
        return [group.total[:]]

    assert_same(on_both(script))


def test_linked_and_shared_variables_custom_events_and_a_function(on_both):
    @check_units(x=1, result=1)
    def squashed(x):
        return np.where(x > 0.35, x / (1 + np.abs(x)), brian2.clip(x * ms, 0 * ms, 0.2 * ms) / brian2.ms)

    def script():
        group = cells(
            more="level : 1 (shared)\nother : 1 (linked)", events={"high": "v > 0.8 and other < 0.5"}
        )
        group.other = linked_var(group, "v", index=np.arange(43)[::-1].copy())
        group.run_regularly("level += 0.1", dt=2 * ms, when="end", order=3)
        group.run_on_event("high", "drive -= 0.01 * squashed(level)")
        inputs = SpikeGeneratorGroup(2, [0, 1, 0], [1, 2, 3] * ms, period=5 * ms)
        synapses = Synapses(inputs, group, on_pre={"up": "v += 0.1", "down": "v -= 0.05"})
        synapses.connect()
        synapses.down.delay = 2 * ms
        network = Network(group, inputs, synapses, monitor := EventMonitor(group, "high", "drive"))
        network.run(20 * ms, namespace={"squashed": squashed}, profile=True)
        return (
            monitor.i,
            monitor.t,
            monitor.drive,
            sorted(len(name) > 0 for name, _ in network.profiling_info[:3]),
        )

    assert_same(on_both(script))


def test_a_slow_function_follows_an_argument_that_seldom_changes(on_both):
    def script():
        group = cells(more="angle : 1 (shared)\nsignal : 1", reset="v = 0; drive += 0.1")
        group.run_regularly("signal = cos(angle - drive) + sin(drive) + sin(v)", when="end")
        group.run_regularly("angle += 1", dt=1 * ms)
        Network(group, monitor := StateMonitor(group, "signal", True)).run(8 * ms)
        return [monitor.signal]

    assert_same(on_both(script), 1e-15)


def test_random_input_has_the_right_statistics(ours):
    size, duration = 2000, 0.1 * second
    group = NeuronGroup(size, "dx/dt = xi / second**0.5 : 1\nfew : 1\nmany : 1", method="euler")
    inputs = PoissonInput(group, "few", 10, 20 * Hz, 1), PoissonInput(group, "many", 5000, 50 * Hz, 1)
    poisson = PoissonGroup(size, 200 * Hz)
    Network(group, inputs, poisson, monitor := SpikeMonitor(poisson)).run(duration)
    for values, mean, variance in (
        (group.x[:], 0, 0.1),
        (group.few[:], 20, 20 * 0.998),
        (group.many[:], 25_000, 25_000 * 0.995),
        (monitor.count[:], 20, 20 * 0.98),
    ):
        assert abs(values.mean() - mean) < 4 * np.sqrt(variance / size)
        assert values.var() == pytest.approx(variance, rel=4 * np.sqrt(2 / size))
    assert abs(np.corrcoef(group.x[:-1], group.x[1:])[0, 1]) < 4 / np.sqrt(size)


@pytest.mark.parametrize(
    ("call", "exact", "arguments"),
    [
        ("exp(x)", np.exp, np.linspace(-700, 709, 4001)),
        ("expm1(x)", np.expm1, np.sinh(np.linspace(-7, 7, 4001)) * np.geomspace(1e-12, 1, 4001)),
        ("exprel(x)", lambda x: np.expm1(x) / x, np.sinh(np.linspace(-7, 7, 4000))),
        ("tanh(x)", np.tanh, np.sinh(np.linspace(-7, 7, 4001)) * np.geomspace(1e-12, 1, 4001)),
        ("log(x)", np.log, np.append(np.geomspace(1e-310, 1e308, 2000), np.linspace(0.5, 2, 2000))),
        ("x**2.7", lambda x: x ** np.longdouble(2.7), np.geomspace(1e-80, 1e80, 4001)),
        ("x**-7", lambda x: x**-7, np.linspace(0.1, 99, 4001)),
    ],
)
def test_fast_functions_are_within_four_units_in_the_last_place(ours, call, exact, arguments):
    group = NeuronGroup(len(arguments), "x : 1\ny : 1")
    group.x = arguments
    group.run_regularly(f"y = {call}")
    Network(group).run(0.1 * ms)
    expected = exact(arguments.astype(np.longdouble))
    assert (np.abs(group.y[:] - expected) <= 4 * np.spacing(np.abs(expected).astype(float))).all()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_fast_functions_at_unusual_arguments(on_both):
    def script():
        group = NeuronGroup(9, "x : 1\na : 1\nb : 1\nc : 1\nd : 1")
        group.x = [0, -0.0, -1, -2.5, np.inf, -np.inf, np.nan, 800, -800]
        group.run_regularly("a = exp(x)\nb = log(x)\nc = x**(x + 2)\nd = expm1(x)")
        Network(group).run(0.1 * ms)
        return group.a[:], group.b[:], group.c[:], group.d[:]

    assert_same(on_both(script), 1e-15)
