from pathlib import Path

import pytest

from brian2wiring import SynapseTable
from skeletons import Skeleton

EDGES = "from;to;n\na;b;1.200\nb;c;2\nc;a;1\n"


@pytest.mark.parametrize("output", ["net", "net.csv", "net.h5", "net.graphml"])
def test_convert_applies_the_reading_options(cli, output):
    Path("in.txt").write_text(EDGES)
    options = "--decimal", ",", "--weight", "5pA", "--inhibitory", "b"
    assert cli("convert", "in.txt", output, *options, "--json").json["synapses"] == 1203
    assert SynapseTable.load(output).weight_pA.tolist() == [5, -5, 5]


def test_convert_refuses_without_writing(cli):
    Path("in.csv").write_text(EDGES)
    assert "--decimal" in cli("convert", "in.csv", "out.h5", status=2).stderr
    assert "not a format" in cli("convert", "in.csv", "out.xlsx", status=2).stderr
    assert "would be lost" in cli("convert", "in.csv", "in.csv", status=2).stderr
    assert "needs a unit" in cli("convert", "in.csv", "out", "--weight", "5", status=2).stderr
    assert [file.read_text() for file in Path().iterdir()] == [EDGES]


def test_every_command_that_takes_a_connectome_has_the_options(cli):
    Path("in.csv").write_text(EDGES)
    read = "in.csv", "--decimal", ",", "--input-neurons", "a"
    assert cli("info", *read, "--json").json["synapses"] == 1202
    assert cli("simulate", *read, "--rate", "100Hz", "-o", "spikes.csv", "--json").json["evoked"] > 0
    assert (
        cli("plot", "spikes.csv", "--network", *read, "-o", "raster.png", "--json").json["kind"] == "spikes"
    )


def test_fit_beats_one_type_on_the_mushroom_body(cli, shared_data):
    matrix, labels = (
        shared_data / "drosophila" / f"right_{name}.csv" for name in ("adjacency", "cell_labels")
    )
    report = cli("fit", matrix, "--types", labels, "-o", "body.toml", "--json").json
    assert report["held_out"] > report["held_out_one_type"] + 0.3
    assert report["parameters"] == 16 + 3
    assert "more synapses than the 8 draws" in report["misfits"][0]
    assert Skeleton.load("body.toml").type_counts().tolist() == [100, 21, 29, 63]
    assert Path("body_fit.png").stat().st_size > 10_000
