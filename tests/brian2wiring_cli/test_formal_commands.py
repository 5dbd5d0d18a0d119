from pathlib import Path

import pandas as pd
import pytest

import formal

EXAMPLES = Path(__file__).parents[1] / "samples" / "examples-1.csv"
ONE = "pre,post,delay_ms\nI1,N2,0\nI2,N2,0\n"
TWO = ONE + "I1,N1,0\nI2,N1,1\nN1,N2,0\n"


@pytest.fixture
def wirings(cli):
    Path("one.csv").write_text(ONE)
    Path("two.csv").write_text(TWO)


def test_every_formal_statement_holds_and_has_a_figure(cli):
    result = cli("verify", "formal", "--figures", "figures", "--json")
    assert [row["name"] for row in result.json["statements"] if row["holds"]] == [
        each.name for each in formal.STATEMENTS
    ]
    assert len(list(Path("figures").glob("formal-*.png"))) == len(formal.STATEMENTS)
    assert "not proofs" in result.stderr


def test_paths_names_the_witness(cli, wirings):
    assert cli("paths", "one.csv", "--json").json["path_plural"] is True
    found = cli("paths", "two.csv", "--inputs", "I1, I2", "--output", "N2", "--json").json
    assert (found["path_plural"], found["witness"]) == (False, "N1")
    assert 'Did you mean "N2"' in cli("paths", "two.csv", "--output", "n2", status=2).stderr


@pytest.mark.parametrize(
    ("file", "inputs", "output", "connections"),
    [
        ("celegans/herm_full_edgelist.csv", "ASHL,AWCL,AFDL", "AVAL", 4681),
        ("drosophila/unmatched_full_edgelist.csv", "29,8419602,9469519", "8980589", 111243),
    ],
)
def test_paths_answers_for_real_connectomes(cli, shared_data, file, inputs, output, connections):
    question = ("paths", shared_data / file, "--inputs", inputs, "--output", output)
    assert "has the cycle" in cli(*question, status=2).stderr
    found = cli(*question, "--feedforward", "--dropped", "dropped.csv", "--json").json
    assert found["path_plural"] is False
    assert [path[0] for path in found["paths"]] == inputs.split(",")
    assert 0 < len(pd.read_csv("dropped.csv")) == found["dropped_connections"] < connections


def test_can_compute_says_no_yes_and_unknown(cli, wirings):
    refusal = cli("can-compute", "one.csv", EXAMPLES, "--input-window", "5ms", "--json").json
    assert (refusal["verdict"], refusal["conflict"], refusal["input_window_ms"]) == ("no", ["long"], 5)
    assert (
        cli("can-compute", "two.csv", EXAMPLES, "--save", "neurons.json", "--json").json["verdict"] == "yes"
    )
    inputs, output = formal.theorem_example(1, 3, 2)
    assert formal.load_neurons("neurons.json").run(inputs, device="numpy")["N2"] == output
    assert (
        cli("can-compute", "two.csv", EXAMPLES, "--timeout", "1us", "--json", status=1).json["verdict"]
        == "unknown"
    )


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ("a,N1,1\n", (), 'line 2, column "neuron" is "N1", but must be an input or the output'),
        ("a,I1,1\na,I1,1\n", (), "line 3 repeats a spike"),
        ("a,I1,1.5\n", (), 'example "a" is 1.5 ms, which is off the grid'),
        ("", (), "has no examples"),
        ("a,I1,1\n", ("--dt", "1"), "needs a unit"),
        ("a,I1,1\n", ("--save", "examples.csv"), "is also read"),
        ("a,I1,1\n", ("--dropped", "dropped.csv"), "Give both"),
    ],
)
def test_can_compute_names_bad_input(cli, wirings, rows, options, message):
    Path("examples.csv").write_text("example,neuron,time_ms\n" + rows)
    assert message in cli("can-compute", "two.csv", "examples.csv", *options, status=2).stderr


def test_a_slip_in_an_examples_name_is_pointed_out(cli, wirings):
    Path("examples.csv").write_text("Trial;Neuron;Time (s)\nlong;I1;0,001\nLONG;N2;0,003\n")
    result = cli("can-compute", "two.csv", "examples.csv")
    assert 'Took "long", "LONG" for different examples' in result.stderr
    assert 'reproduce the example "LONG"' in result.stdout


def test_parallel_delays_stay_apart_and_changes_are_stated(cli):
    Path("wiring.csv").write_text("pre,post,delay_ms\nA,out,0\nA,out,10\n")
    Path("examples.csv").write_text("example,neuron,time_ms\necho,A,1\necho,out,2\necho,out,12\n")
    found = cli("can-compute", "wiring.csv", "examples.csv", "--json").json
    assert found["verdict"] == "yes"
    assert "Added up 1 repeated row" in found["changes"][0]
    assert found["changes"][1] == "Kept the several delays of 1 connection apart."
    assert (
        cli("can-compute", "wiring.csv", "examples.csv", "--delay", "5ms", "--json").json["verdict"] == "no"
    )


def test_can_compute_takes_the_further_questions(cli):
    Path("w.csv").write_text("pre,post,weight_pA\nA,h,1\nh,h,1\nh,out,1\nB,h,-1\nB,out,1\n")
    Path("e.csv").write_text("neuron,time_ms\nA,0\nout,4.5\nout,8\nout,12\n")
    options = "--recurrent --until 15ms --signs --delay-range 1ms,2ms --output-tolerance 0.5ms"
    found = cli(
        "can-compute", "w.csv", "e.csv", *options.split(), "--lesions", "--shortest-memory", "--json"
    ).json
    assert found["essential"] == [["A", "h"], ["h", "h"], ["h", "out"]]
    # h can fire every 2 ms, and out answer every other spike.
    assert (found["shortest_input_window_ms"], found["until_ms"]) == (2, 15)


def test_versus_finds_examples_that_tell_two_wirings_apart(cli, wirings):
    found = cli(
        "can-compute", "two.csv", "--versus", "one.csv", "--save-examples", "found.csv", "--json"
    ).json
    assert (found["verdict"], bool(found["transformation"])) == ("yes", True)
    answers = [
        cli("can-compute", name, "found.csv", "--json").json["verdict"] for name in ("two.csv", "one.csv")
    ]
    assert answers == ["yes", "no"]
    assert (
        "the limit is 12"
        in cli("can-compute", "two.csv", "--versus", "one.csv", "--span", "7ms", status=2).stderr
    )


@pytest.mark.parametrize(("row", "limit"), [("a,I1,{}\n", 250_000), ("{},I1,1\n", 20_000)])
def test_too_many_spikes_or_examples_are_refused(cli, wirings, row, limit):
    Path("examples.csv").write_text("example,neuron,time_ms\n" + "".join(map(row.format, range(limit + 1))))
    assert f"the limit is {limit:,}" in cli("can-compute", "two.csv", "examples.csv", status=2).stderr


def test_verify_names_a_device_that_does_not_fit(cli):
    assert "standalone, genn" in cli("verify", "formal", "--device", "batch", status=2).stderr
    assert "takes no device" in cli("verify", "formal-theorem-4", "--device", "numpy", status=2).stderr
