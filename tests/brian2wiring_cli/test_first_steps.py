"""What a newcomer types first, and the slips that they make."""

from importlib.metadata import version
from pathlib import Path

import pytest
from brian2 import Hz, ms

from brian2wiring import Batch, InputError, Neurons, Spikes, SynapseTable, simulate
from brian2wiring_cli.main import COMMANDS
from skeletons import Skeleton, evaluate
from tasks import Timing, shipped_skeleton

POTJANS = Path(__file__).parents[2] / "tasks/published/potjans.toml"


@pytest.fixture
def files(cli):
    Path("worm.csv").write_text("pre,post,count\nASHL,AVA,90\nASHR,AVA,90\nAVA,DD1,90\n")
    Path("spikes.csv").write_text("neuron,time_ms\nASHL,3\nAVA,5\n")
    Path("mine.toml").write_text(POTJANS.read_text())
    SynapseTable.load("worm.csv").save("worm.h5")


def test_the_version_is_printed(cli):
    assert cli("--version").stdout == f"brian2wiring {version('brian2wiring')}\n"


def test_no_summary_of_a_command_is_cut_off(cli):
    assert "..." not in cli("-h").stdout.partition("Commands:")[2]


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_an_example_and_lists_reading_options_apart(cli, command):
    own, _, reading = cli(command, "-h").stdout.partition("Options for reading a connectome:")
    assert "Example" in own
    assert "--json" in own
    assert "--pre-column" not in own
    assert not reading or "--pre-column" in reading


@pytest.mark.parametrize(
    ("command", "remedy"),
    [
        ("simulate mine.toml -o out.csv", "brian2wiring sample mine.toml -o network.h5"),
        ("simulate potjans -o out.csv", "brian2wiring sample potjans -o network.h5"),
        ("plot spikes.csv --network mine.toml -o out.png", "mine.toml is a skeleton"),
        ("info spikes.csv", "spikes.csv holds spikes"),
        ("plot spikes.csv -o out.png", "--network"),
        ("sample worm.csv -o out.h5", "worm.csv is not a skeleton"),
        ("sample worm.h5 -o out.h5", "worm.h5 is not a skeleton"),
        ("sample potjans --grid 2x2 -o out.h5", "--scale"),
        ("evaluate mine.toml", "Name the task first"),
        ("evaluate timing potjans", "needs 1 input type,"),
    ],
)
def test_a_file_of_the_wrong_kind_is_named_for_what_it_is(cli, files, command, remedy):
    assert remedy in cli(*command.split(), status=2).stderr


@pytest.mark.parametrize(
    ("slip", "remedy"),
    [
        (lambda table: simulate(shipped_skeleton("brunel"), 1 * ms), r"skeleton\.sample\(\)"),
        (lambda table: Batch("worm.csv", dt=1 * ms), r"SynapseTable\.load"),
        (lambda table: Spikes.poisson(table, 1 * Hz, 1 * ms), r"table\.neurons"),
        (lambda table: Spikes.from_times(table, {"0": 1 * ms}), r"table\.neurons"),
        (lambda table: Spikes.load("spikes.csv", table), r"table\.neurons"),
        (lambda table: Spikes.poisson(table.neurons, 1 * Hz, 1 * ms), "with_inputs"),
        (lambda table: evaluate(Timing(), "timing.toml"), r"Skeleton\.load"),
    ],
)
def test_an_argument_of_the_wrong_kind_gets_its_remedy(slip, remedy):
    with pytest.raises(InputError, match=remedy):
        slip(SynapseTable.from_matrix([[0, 1], [0, 0]]))


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ('mean = "351.2 pA"', "mean = 400", "mean is 400.* and sd is 35.12 pA"),
        ("[[projections]]  #", "[projections]  #", r"double brackets: \[\[projections\]\]"),
        (', rate = "0.971 Hz"', "", "L23E lacks its rate.*full-size model"),
        ("count = 20683", 'count = "20683"', "without quotes"),
        ("0.1009", '"0.1009"', "without quotes"),
        ("format = 2", "format =\u00a02", "no-break space"),
        ("format = 2", "format\u200b = 2", "zero width space"),
        ('"0.1 ms"', "“0.1 ms”", "left double quotation mark"),
    ],
)
def test_a_slip_in_the_microcircuit_is_explained(tmp_path, right, wrong, message):
    (path := tmp_path / "mine.toml").write_text(POTJANS.read_text().replace(right, wrong), "utf-8")
    with pytest.raises(InputError, match=message):
        Skeleton.load(path).scaled(0.1)


def test_a_pasted_space_is_named_in_a_networks_description_too(tmp_path):
    SynapseTable.from_matrix([[0, 1], [0, 0]]).save(tmp_path / "net")
    (tmp_path / "net/network.toml").write_text("format =\u00a01\n", "utf-8")
    with pytest.raises(InputError, match="no-break space"):
        SynapseTable.load(tmp_path / "net")


def test_simulate_says_what_input_is_missing(cli, files):
    run = "simulate", "worm.csv", "--duration", "2ms", "-o", "out.csv"
    assert "--input-neurons" in cli(*run).stdout
    assert "were silent" in cli(*run, "--input-neurons", "ASH?").stdout
    assert "4 of them from input neurons" in cli(*run, "--input-neurons", "ASH?", "--rate", "1000Hz").stdout


def test_types_is_another_name_for_the_file_of_neurons(cli, files):
    Path("cells.csv").write_text("name,type\nASHL,sense\nASHR,sense\nAVA,command\nDD1,motor\n")
    assert "command" in cli("info", "worm.csv", "--types", "cells.csv").stdout


def test_a_pattern_chooses_types_and_names_unless_it_is_a_name_itself():
    neurons = Neurons(["DD1", "DD2", "VD1", "a[1]", "D*"], type=["m", "m", "motor", "x", "x"])
    chosen = {"DD*": [0, 1], "?D1": [0, 2], "mo*": [2], "a[1]*": [3], "D*": [4]}
    assert {pattern: neurons.indices(pattern).tolist() for pattern in chosen} == chosen
    with pytest.raises(InputError, match="no type, role or neuron"):
        neurons.indices("Q*")


def test_a_wave_takes_a_time_for_each_neuron():
    neurons = Neurons(["a", "b"], role="input")
    spikes = Spikes.wave(neurons, [[5, 20], [30, 7], [1, 2]] * ms)
    assert spikes == Spikes(neurons, [0, 1] * 3, [5, 20, 30, 7, 1, 2], [0, 0, 1, 1, 2, 2], n_trials=3)
    with pytest.raises(InputError, match="time has shape"):
        Spikes.wave(neurons, [[5, 20, 30]] * ms)


def test_rates_are_means_over_a_types_neurons_and_the_trials():
    neurons = Neurons(["a", "b", "c"], type=["E", "E", "I"])
    spikes = Spikes(neurons, [0, 0, 1, 2, 2], [50, 100, 199, 150, 200], [0, 0, 1, 1, 1], n_trials=2)
    rates = spikes.rates_by_type(100 * ms, 200 * ms)
    assert {name: rate / Hz for name, rate in rates.items()} == pytest.approx({"E": 5, "I": 5})
    assert spikes.rates_by_type(0 * ms, 100 * ms)["I"] == 0 * Hz
    with pytest.raises(InputError, match="after start"):
        spikes.rates_by_type(200 * ms, 100 * ms)
