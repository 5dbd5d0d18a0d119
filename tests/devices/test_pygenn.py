"""Tables on PyGeNN 5. The fixture ``genn5`` is that, where it is installed, and a stand-in everywhere."""

import os
import signal
from dataclasses import replace

import numpy as np
import pytest
from brian2 import Hz, ms, mV, nS, pA, second
from scipy import stats

from brian2wiring import (
    SHORT_TERM,
    STDP,
    CurrentStimulus,
    Device,
    InputError,
    Lifetime,
    NeuronModel,
    Neurons,
    Spikes,
    SynapseModel,
    SynapseTable,
    TooLargeError,
    UnsupportedError,
    Waveform,
    run_closed_loop,
    simulate,
    simulate_many,
    simulate_traced,
)
from brian2wiring.backends.genn import installation, process, stepping
from brian2wiring.running.device import uses_pygenn
from tests.brian2wiring import test_batch_grammar as grammar
from tests.brian2wiring.test_closed_loop import TABLE, Echo

JUMPS = NeuronModel(
    equations="dv/dt = -v / (20*ms) : volt",
    threshold="v > 10*mV",
    reset="v = 0*mV",
    on_pre="v += w",
    weight_unit=0.2 * mV,
)


def differences_in_grammar(seeds):
    """The seeds of the models whose spikes differ from Brian2's, and the reasons for those refused."""
    differing, refused = [], {}
    for seed in seeds:
        table, dt = grammar.drawn_network(seed)
        arguments = table, 30 * ms, Spikes.poisson(table.neurons, 200 * Hz, 30 * ms, n_trials=2, seed=seed)
        try:
            differing += [seed] * (simulate(*arguments, dt=dt, device="genn5") != simulate(*arguments, dt=dt))
        except UnsupportedError as reason:
            refused[seed] = str(reason)
    print(f"{len(seeds)} models, {len(differing)} differing, {len(refused)} refused: {refused}")
    return differing, refused


def test_each_model_of_the_grammar_gives_brian2s_spikes_or_is_refused(pygenn):
    differing, refused = differences_in_grammar(grammar.SEEDS)
    assert differing == []
    assert len(refused) <= 0.2 * len(grammar.SEEDS)
    assert all(reason.startswith("GeNN 5 cannot run") for reason in refused.values())


def test_the_code_of_a_model_of_the_grammar_gives_brian2s_spikes(stand_in):
    assert differences_in_grammar([6]) == ([], {})


def test_all_features_together_give_brian2s_spikes_and_traces(genn5, layer, monkeypatch):
    monkeypatch.setattr(stepping, "_MOST_TRIALS", 2)
    monkeypatch.setattr(stepping, "_MOST_STEPS_OF_A_CALL", 17)
    table = layer(delays=range(7)).with_current(np.linspace(0, 70, 8) * pA).with_silenced("n9")
    table = table.with_synapse_model(STDP.with_parameters(A_plus=0.2), "input", ["n8", "n10", "n11"])
    table = table.with_gap_junctions(
        SynapseTable.from_matrix(np.eye(8, k=1), table.neurons.take("output")), nS
    )
    table = table.with_stimuli(
        CurrentStimulus("n12", 200 * pA, when=Waveform([0, 0.4, -0.2, 1], 10 * ms, 5 * ms))
    )
    arguments = table, 60 * ms, Spikes.poisson(table.neurons, 100 * Hz, 60 * ms, n_trials=3)
    traced = {"variables": ["v", "I_exc"], "neurons": ["n12", "n8"], "means": "output", "every": 7 * ms}
    (spikes, traces), (expected, reference) = (
        simulate_traced(*arguments, **traced, device=device) for device in (genn5, "numpy")
    )
    assert len(expected.of("output")) > 30
    assert spikes == expected
    for name in traced["variables"]:
        np.testing.assert_allclose(np.asarray(traces[name]), np.asarray(reference[name]), rtol=1e-11)


def test_new_wiring_parameters_and_seeds_compile_nothing(genn5, layer, tmp_path, monkeypatch):
    monkeypatch.setenv("BRIAN2WIRING_CACHE", os.fspath(tmp_path))
    process._idle.clear()
    first = layer(JUMPS, delays=[0, 3])
    other = layer(replace(JUMPS, threshold="v > 7*mV"), delays=range(9), recurrent=False)
    tables = [first, other.keep_connections(np.arange(3, 30))]
    inputs = [Spikes.poisson(first.neurons, 150 * Hz, 40 * ms, n_trials=2, seed=k) for k in (1, 2)]
    expected = simulate_many(tables, 40 * ms, inputs, record=["n15", "n8", "n10"])
    assert all(len(spikes) > 5 for spikes in expected)
    assert simulate_many(tables, 40 * ms, inputs, record=["n15", "n8", "n10"], device="genn") == expected
    process._idle.clear()
    assert simulate(other, 30 * ms, inputs[0], device=genn5, seed=5) == simulate(other, 30 * ms, inputs[0])
    assert len(list((tmp_path / "genn").iterdir())) == 1


def test_random_numbers_have_their_distributions_and_follow_the_seed(genn5, monkeypatch):
    draws = {"even": "rand()", "normal": "randn()", "few": "poisson(2.5)", "many": "poisson(700.0)"}
    lines = [JUMPS.equations, *(f"{name} = {call} : 1 (constant over dt)" for name, call in draws.items())]
    table = SynapseTable(Neurons(range(1000), models=replace(JUMPS, equations="\n".join(lines))), [], [])

    def drawn(seed):
        chosen = {"variables": list(draws), "neurons": np.arange(1000), "device": genn5, "seed": seed}
        traces = simulate_traced(table, 11 * ms, Spikes(table.neurons, n_trials=2), **chosen)[1]
        return np.array([np.asarray(traces[name])[..., 1:] for name in draws])

    values = drawn(1)
    for own, law in zip(
        values, (stats.uniform, stats.norm, stats.poisson(2.5), stats.poisson(700)), strict=True
    ):
        edges = law.ppf(np.linspace(0.01, 0.99, 15))
        assert np.abs((own.reshape(-1, 1) <= edges).mean(axis=0) - law.cdf(edges)).max() < 2 / np.sqrt(
            own.size
        )
        for axis in range(3):
            assert abs(np.corrcoef(own.ravel(), np.roll(own, 1, axis).ravel())[0, 1]) < 0.04
    assert not np.array_equal(drawn(2), values)
    monkeypatch.setattr(stepping, "_MOST_TRIALS", 1)
    assert np.array_equal(drawn(1), values)


def test_a_closed_loop_is_that_of_brian2(genn5):
    echoes = {device: Echo() for device in (genn5, "numpy")}
    for device, echo in echoes.items():
        run_closed_loop([TABLE], [echo], 10 * ms, 200 * ms, device=device, record=[2])
    assert np.sum(echoes["numpy"].heard) > 3
    assert np.array_equal(*(echo.heard for echo in echoes.values()))


def test_single_precision_keeps_late_steps_apart_and_gives_way_to_a_slow_variable(pygenn, layer, caplog):
    table = layer(delays=range(4)).with_synapse_model(SHORT_TERM, "input", "n8")
    inputs = Spikes.poisson(table.neurons, 80 * Hz, 100 * ms, dt=0.1 * ms).shifted(20 * second)
    arguments, single = (table, 20.1 * second, inputs), Device(pygenn, precision="float32")
    assert simulate(*arguments, dt=0.1 * ms, device=single) == simulate(
        *arguments, dt=0.1 * ms, device="batch"
    )
    assert "float32" not in caplog.text
    slow = replace(JUMPS, equations="dv/dt = -v / (1000*second) : volt", initial={"v": 1 * mV})
    simulate(layer(slow), 1 * ms, device=single)
    assert "changes too slowly for float32" in caplog.text


def test_a_state_that_is_no_longer_finite_is_named(pygenn, layer, caplog):
    table = layer(replace(JUMPS, equations="dv/dt = v / (0.01*ms) : volt", initial={"v": -1 * mV}))
    simulate(table, 20 * ms, device=pygenn)
    assert "The variable v of the model" in caplog.text


def test_the_ant_walks_as_on_the_engine(pygenn, cli):
    pytest.importorskip("pybullet")
    arguments = "evaluate", "ant", "--networks", 1, "--trials", 2, "--json", "--device"
    assert cli(*arguments, pygenn).json["score"] == cli(*arguments, "batch").json["score"] > 100


@pytest.mark.parametrize(
    ("on_pre", "reason"),
    [
        ("delivered = w; u_pre += 1", "they change u of their source"),
        ("delivered = w * v_pre / mV", "at both ends depends on the order of spikes"),
    ],
)
def test_what_threads_cannot_do_is_refused_before_genn_is_looked_for(layer, on_pre, reason):
    model = replace(JUMPS, equations=JUMPS.equations + "\nu : 1")
    table = layer(model).with_synapse_model(SynapseModel(on_pre=on_pre), "output", "output")
    with pytest.raises(UnsupportedError, match=f"GeNN 5 cannot run the synapses .*{reason}.* Choose numpy"):
        simulate(table, 1 * ms, device="genn5")


def test_a_lifetime_is_refused():
    with pytest.raises(UnsupportedError, match="GeNN 5 cannot. Choose numpy, cython or batch"):
        Lifetime(TABLE, device="genn5")


def test_rows_that_genn_cannot_index_are_refused():
    star = SynapseTable(Neurons(range(70_000), models=JUMPS), [0] * 70_000, range(70_000))
    with pytest.raises(TooLargeError, match="more than it can index.*batch engine"):
        simulate(star, 1 * ms, device="genn5")
    with pytest.raises(TooLargeError, match="cannot index delays of 70,000 steps"):
        simulate(star.keep_connections([0]).replace(delay_ms=70_000), 1 * ms, device="genn5")


def test_a_failure_inside_genn_is_a_message_and_the_next_call_works(genn5, tmp_path, monkeypatch):
    class Crashing(Echo):
        def act(self, fired):
            os.kill(running[-1]._process.pid, signal.SIGABRT)
            return True

    running, call = [], process.GennProcess.call
    monkeypatch.setattr(
        process.GennProcess, "call", lambda own, *given: running.append(own) or call(own, *given)
    )
    with pytest.raises(UnsupportedError, match=r"GeNN 5 failed: its process was ended by a signal \(Abort"):
        run_closed_loop([TABLE], [Crashing()], 10 * ms, 30 * ms, device=genn5, record=[2])
    assert not running[-1]._log.parent.exists()
    assert len(simulate(TABLE, 20 * ms, Spikes(TABLE.neurons, [0], [1.0]), device=genn5)) == 2


def test_a_failed_build_shows_the_compilers_error(genn5, tmp_path, monkeypatch):
    (compiler := tmp_path / "compiler").write_text(
        '#!/bin/sh\ncase "$*" in *-O2*-ffp-contract=off*) echo "error: no room"; exit 1;; esac\nexec g++ "$@"'
    )
    compiler.chmod(0o755)
    monkeypatch.setenv("CXX", os.fspath(compiler))
    with pytest.raises(UnsupportedError, match=r"(?s)GeNN 5 failed.*error: no room"):
        simulate(TABLE, 1 * ms, device=genn5)


def test_genn_prefers_pygenn_except_for_a_project(stand_in, tmp_path):
    assert uses_pygenn(Device("genn"))
    assert not uses_pygenn(Device("genn4"))
    assert not uses_pygenn(Device("genn", folder=tmp_path))
    with pytest.raises(InputError, match="genn5 builds no project to keep"):
        Device("genn5", folder=tmp_path)


def test_without_pygenn_the_remedy_is_given(monkeypatch):
    monkeypatch.setattr(installation, "installed_version", lambda: installation.Version("4.9.0"))
    with pytest.raises(UnsupportedError, match="PyGeNN 4.9.0 is installed, but 5.4 .* Unpack GeNN 5.4.0"):
        simulate(TABLE, 1 * ms, device="genn5")
    with pytest.raises(UnsupportedError, match="float64 only.*install PyGeNN 5"):
        simulate(TABLE, 1 * ms, device=Device("genn", precision="float32"))
    with pytest.raises(UnsupportedError, match="Choose numpy, cython, batch or genn5"):
        run_closed_loop([TABLE], [Echo()], 10 * ms, 30 * ms, device="genn")
