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


def test_reads_of_an_experiment_become_the_wiring_and_its_clone(cli, worm):
    made = cli(
        "sequence",
        worm,
        "-o",
        "r.fastq.gz",
        "--barcodes",
        "dna.csv",
        "--umi-length",
        0,
        "--chimeras",
        0,
        "--json",
    )
    spacer = "--spacer", made.json["spacer"]
    result = cli("convert", "r.fastq.gz", "found.csv", *spacer, "--figure", "reads.png", "--json")
    assert result.json["reads"] == sum(result.json["fates"].values()) == 150
    neuron = pd.read_csv("dna.csv", dtype=str).set_index("barcode").neuron
    found, true = pd.read_csv("found.csv"), pd.read_csv(worm, dtype=str)
    assert {*zip(found.pre.map(neuron), found.post.map(neuron), strict=True)} == {
        *zip(true.pre, true.post, strict=True)
    }
    assert Path("reads.png").stat().st_size
    for source in (["found.csv"], ["r.fastq.gz", *spacer]):
        assert cli("clone", *source, "--json").json["connections"] == 5
    assert (
        cli("convert", "r.fastq.gz", "none.csv", *spacer, "--min-reads", 999, "--json").json["connections"]
        == 0
    )


def test_network_cloned_from_enough_reads_solves_the_task(cli):
    options = "--task timing --depths 0.1,20 --barcode-lengths 30 --trials 16 --curves c.csv --figure c.png"
    cli("sequence", "timing", *options.split())
    few, enough = pd.read_csv("c.csv").score
    assert few < 0.5 < 0.8 < enough


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("convert r.fastq out.csv", "--spacer"),
        ("convert r.fastq out.csv --spacer GAATTC", "cannot tell a direction"),
        ("convert r.fastq out.csv --spacer GGT --layout 30B", "must be like"),
        ("convert r.fastq out.csv --spacer GGT --kind all", "is for a connectome"),
        ("convert r.fastq out.csv --spacer GGT --figure r.fastq", "is also read"),
        ("sequence worm.csv -o reads.csv", "suffix of reads"),
        ("sequence worm.csv --curves worm.csv", "is also read"),
        ("sequence worm.csv -o out.fq --barcodes out.fq", "named twice"),
        ("sequence worm.csv --depths 1;2", "numbers with commas"),
        ("sequence worm.csv --task timing", "lacks the type"),
    ],
)
def test_bad_options_for_reads_write_nothing(cli, worm, command, message):
    Path("r.fastq").write_text("@r\nAAGGTCC\n+\nIIIIIII\n")
    assert message in cli(*command.split(), status=2).stderr
    assert sorted(path.name for path in Path().iterdir()) == ["r.fastq", worm]
