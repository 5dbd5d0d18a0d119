"""simulate's experiments, sweep, response and tune, as a user types them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from brian2 import Hz, ms, pA, um

from brian2wiring import (
    CurrentStimulus,
    PoissonStimulus,
    Pulses,
    Ramp,
    Silencing,
    Spikes,
    Step,
    SynapseTable,
    Waveform,
    simulate,
)
from skeletons import Skeleton

# Perfect integrators, which fire at 0.5 Hz for each pA, and of which E drives I by 1 Hz for each Hz.
SKELETON = """format = 2
draws = 1
layout.sheet = ["100 um", "100 um"]
probabilities.E.I = 0.5
projections = [{ weight = "4 pA" }]
every_type = { model = "integrator", values.v = { distribution = "uniform", low = "0 mV", high = "20 mV" } }
types.E = { role = "excitatory", count = 200, current = "20 pA" }
types.I = { role = "inhibitory", count = 100 }
[models.integrator]
equations = '''dv/dt = I / C : volt
dI/dt = -I / (5*ms) : amp'''
threshold = "v > 20*mV"
reset = "v -= 20*mV"
on_pre = "I += w"
method = "euler"
parameters.C = "100 pF"
"""
RUN = "simulate", "net.h5", "--duration", "400ms", "--device", "batch", "-o", "spikes.csv"


@pytest.fixture(autouse=True)
def _files(cli):
    Path("two.toml").write_text(SKELETON)
    cli("sample", "two.toml", "-o", "net.h5")


def test_the_options_are_the_stimuli_of_python(cli):
    Path("wave.csv").write_text("time_ms,level\n0,1\n50,3\n100,0.5\n")
    options = {
        "--stimulate=E,I=50pA@100ms:200ms": CurrentStimulus(None, 50 * pA, when=Step(100 * ms, 200 * ms)),
        "--stimulate=E_3=0.2nA@0ms:300ms,ramp": CurrentStimulus([3], 200 * pA, when=Ramp(0 * ms, 300 * ms)),
        "--stimulate=I=40pA@20ms,waveform=wave.csv,disc=0um:0um:50um": CurrentStimulus(
            "I", 40 * pA, when=Waveform([1, 3, 0.5], 50 * ms, 20 * ms), disc=(0 * um, 0 * um, 50 * um)
        ),
        "--stimulate=I=100Hz*-20pA": PoissonStimulus("I", 100 * Hz, -20 * pA),
        "--silence=E@250ms:,pulses=20ms/50ms,share=50%": Silencing(
            "E", when=Pulses(250 * ms, period=50 * ms, width=20 * ms), share=0.5
        ),
    }
    cli(*RUN, *options)
    table = SynapseTable.load("net.h5").with_stimuli(*options.values())
    assert Spikes.load("spikes.csv", table.neurons) == simulate(table, 400 * ms, device="batch")


def test_simulate_measures_saves_and_draws(cli):
    files = "--rates-over-time", "rates.csv", "--figure", "run.png", "--trace", "v", "--trace-every", "10ms"
    done = cli(*RUN, "--stimulate", "E=80pA@200ms", "--trials", "2", "--bin", "200ms", *files, "--json")
    assert done.json["rates_Hz"] == pytest.approx({"E": 30, "I": 30}, rel=0.05)
    assert done.json["cv"].keys() == done.json["synchrony"].keys() == {"E", "I"}
    assert "Fano" in done.stderr
    rates = pd.read_csv("rates.csv").query("type == 'E'")
    assert rates.rate_Hz.tolist() == pytest.approx([10, 50], rel=0.02)
    assert pd.read_csv("spikes_traces.csv").v_mV.tolist() == pytest.approx([10] * 160, abs=2)
    assert Path("run.png").stat().st_size


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--stimulate", "50pA"], "must begin with the types"),
        (["--stimulate", "X=50pA"], '--stimulate X=50pA: "X" is no type'),
        (["--stimulate", "E=50"], "needs a unit like pA"),
        (["--stimulate", "E=50Hz"], "weight of a spike"),
        (["--stimulate", "E=5pA@3ms:2ms"], "must be after start"),
        (["--stimulate", "E=5pA,ramp"], "needs its end"),
        (["--stimulate", "E=5pA,shares=0.5"], 'Did you mean "share"'),
        (["--silence", "E,disc=1um"], "X:Y:RADIUS"),
        (["--trace", "u"], "not a variable"),
        (["--trace-neurons", "E_0"], "--trace v"),
        (["--trace", "v", "--traces", "out.xlsx"], "as CSV"),
    ],
)
def test_a_wrong_experiment_is_refused_before_anything_is_written(cli, options, message):
    assert message in cli(*RUN, *options, status=2).stderr
    assert not Path("spikes.csv").exists()


def test_sweep_and_response_agree_with_the_formula(cli):
    vary = "--vary", "stimulate.E=0pA:20pA:3", "--networks", "1", "--workers", "1"
    swept = cli("sweep", "two.toml", *vary, "-o", "sweep.csv", "--json").json
    assert (swept["values"], swept["rate_Hz"]["I"]) == ([0, 10, 20], pytest.approx([10, 15, 20], rel=0.03))
    assert list(pd.read_csv("sweep.csv"))[:6] == ["varied", "value", "unit", "network", "type", "rate_Hz"]
    found = cli("response", "two.toml", "--networks", "1", "--figure", "response.png", "--json").json
    assert found["Hz_per_pA"]["E"] == pytest.approx({"E": 0.5, "I": 0.5}, rel=0.1)
    assert not found["inhibition_stabilised"]
    assert {"sweep.png", "response.png"} <= {path.name for path in Path().iterdir()}


def test_tune_writes_a_skeleton_that_names_its_command(cli):
    Path("rates.csv").write_text("type,rate_Hz\nE,16\nI,8\n")
    free = "--free", "currents.E", "--free", "probabilities"
    done = cli("tune", "two.toml", "rates.csv", *free, "-o", "tuned.toml", "--json")
    tuned = Skeleton.load("tuned.toml")
    assert (tuned.kinds[0].current / pA, tuned.probabilities[0, 1]) == pytest.approx((32, 0.25), rel=0.05)
    assert (done.json["error"], done.json["stimulus_factor"]) == (pytest.approx(0, abs=0.5), 1)
    assert (
        "tune two.toml rates.csv --free currents.E --free probabilities --seed 0 -o tuned.toml" in tuned.notes
    )
    assert sorted(path.name for path in Path().glob("tuned*")) == ["tuned.toml", "tuned_rates.png"]


@pytest.mark.parametrize(
    ("free", "reason"),
    [("currents.E=:25pA", "currents.E would help, but cannot pass"), ("currents.I", "no free parameter has")],
)
def test_tune_says_which_rate_it_misses_and_why(cli, free, reason):
    Path("rates.csv").write_text("type,rate_Hz\nE,30\n")
    done = cli("tune", "two.toml", "rates.csv", "--free", free, "--starts", "1", "-o", "out.toml", status=1)
    assert "E fires at 1" in done.stdout
    assert reason in done.stdout
    assert np.less_equal(Skeleton.load("out.toml").kinds[0].current, 25 * pA)
