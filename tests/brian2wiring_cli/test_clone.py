from pathlib import Path

import pandas as pd
import pytest

from brian2wiring import SynapseTable

EDGES = "pre,post,count\nAVA,AVB,3\nAVB,AVB,1\nAVB,007,2\n007,AVA,9\nPVC,AVA,4\n"


@pytest.fixture
def worm(cli):
    Path("worm.csv").write_text(EDGES)
    return "worm.csv"


def connections(frame):
    return sorted(frame[["pre", "post", "count"]].astype(str).to_numpy().tolist())


@pytest.mark.parametrize(
    "options", ["", "--method paper", "--method paper --dynamic-synapses --temperature 50 --cooling 0.9"]
)
def test_mapping_turns_the_copy_into_the_original(cli, worm, options):
    result = cli("clone", worm, *options.split(), "-o", "copy", "--mapping", "cells.csv", "--json")
    assert result.json["converged"] is True
    assert result.json["attempts"] > 0
    neuron = pd.read_csv("cells.csv", dtype=str).set_index("cell").neuron
    copy = pd.read_csv("copy/synapses.csv")
    renamed = copy.assign(pre=copy.pre.map(neuron), post=copy.post.map(neuron))
    assert connections(renamed) == connections(pd.read_csv(worm, dtype=str))


def test_saved_barcodes_give_the_same_copy(cli, worm):
    cli("clone", worm, "-o", "first.h5", "--barcodes", "worm.fasta", "--seed", 4)
    cli("clone", "worm.fasta", "-o", "second.h5", "--seed", 4)
    assert SynapseTable.load("first.h5") == SynapseTable.load("second.h5")


def test_unconverged_run_exits_1_and_writes_only_its_course(cli, worm):
    outputs = "-o", "copy", "--mapping", "cells.csv", "--history", "course.csv", "--figure", "course.png"
    result = cli("clone", worm, "--max-attempts", 2, *outputs, "--json", status=1)
    assert (result.json["converged"], result.json["attempts"]) == (False, 2)
    assert "NOT converge" in result.stderr
    assert sorted(path.name for path in Path().iterdir()) == ["course.csv", "course.png", "worm.csv"]
    assert pd.read_csv("course.csv").attempts.tolist() == [0, 2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-o worm.csv", "would be lost"),
        ("-o copy --mapping copy/synapses.csv", "would be lost"),
        ("-o copy.xlsx --mapping cells.csv", "not a format"),
        ("-o copy --animation course.mp4", ".gif"),
        ("-o copy --barcodes pairs.txt", ".fasta"),
        ("--method fast", "not a method"),
        ("--cooling 2", "--cooling is 2"),
        ("--spacer GGT", "is for FASTA"),
    ],
)
def test_bad_options_exit_2_and_write_nothing(cli, worm, options, message):
    assert message in cli("clone", worm, *options.split(), status=2).stderr
    assert [path.name for path in Path().iterdir()] == [worm]
    assert Path(worm).read_text() == EDGES
