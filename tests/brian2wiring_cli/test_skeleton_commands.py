from pathlib import Path

import matplotlib.image
import pytest
from brian2 import Hz, ms, pA

import tasks
from brian2wiring import Spikes, SynapseTable
from skeletons import Grid, Skeleton

SAMPLE = Path(__file__).parents[1] / "samples" / "skeleton-1.toml"


def test_sample_writes_the_network_of_its_seed_and_info_counts_it(cli):
    sampled = cli(
        "sample", SAMPLE, "--grid", "3x5", "--per-column", 10, "--seed", 2, "-o", "net", "--json"
    ).json
    table = SynapseTable.load("net")
    assert table == Skeleton.load(SAMPLE).sample(Grid(3, 5, 10), seed=2)
    described = cli("info", "net", "--json").json
    expected = cli("info", SAMPLE, "--grid", "3x5", "--per-column", 10, "--json").json
    for key, size in {
        "neurons": 195,
        "connections": table.n_connections,
        "synapses": table.n_synapses,
    }.items():
        assert sampled[key] == described[key] == size == pytest.approx(expected[key], rel=0.05)
    assert described["neurons_per_mm2"] == expected["neurons_per_mm2"] == pytest.approx(13 / 0.06**2)
    assert described["wire_per_neuron_mm"] == pytest.approx(expected["wire_per_neuron_mm"], rel=0.05)
    assert expected["potential_synapses"] == 30 * 150 + 150 * 149 + 150 * 15
    assert "7,777" in cli("info", SAMPLE).stdout


def test_network_without_positions_has_no_wire_length(cli):
    SynapseTable.from_matrix([[0, 5], [0, 0]]).save("net")
    described = cli("info", "net", "--json").json
    assert (described["synapses"], described["wire_um"], described["neurons_per_mm2"]) == (5, None, None)


def test_task_name_stands_for_its_skeleton_unless_a_file_has_that_name(cli, monkeypatch):
    monkeypatch.setattr(tasks, "shipped_skeleton", lambda name: Skeleton.load(SAMPLE))
    assert cli("info", "timing", "--json").json["neurons"] == 256
    Skeleton.load(SAMPLE).replace(layout=Grid(1, 1, 2)).save("timing")
    assert cli("info", "timing", "--json").json["neurons"] == 5


def test_import_takes_weights_and_tells_what_it_assumed(cli):
    Path("table.csv").write_text(",E,I\nE,0.1,0.2\nI,0.3,0.4\n")
    Path("types.csv").write_text("type,role,count\nE,e,8\nI,i,2\n")
    arguments = "import table.csv --types types.csv --sigma 100um --drive E,I --input-weight 3pA -o s.toml"
    told = cli(*arguments.split()).stderr
    skeleton = Skeleton.load("s.toml")
    assert (skeleton.weights.input, skeleton.sigma_um[1, 2], skeleton.probabilities[2, 1]) == (
        3 * pA,
        100,
        0.3,
    )
    assert "--per-column" in told
    assert "--input-weight" not in told


def test_plot_draws_a_skeleton_a_network_and_spikes(cli):
    table = Skeleton.load(SAMPLE).sample()
    table.save("net.h5")
    Spikes.poisson(table.neurons, 50 * Hz, 100 * ms).save("spikes.csv")
    files = {"skeleton": [SAMPLE], "network": ["net.h5"], "spikes": ["spikes.csv", "--network", "net.h5"]}
    for kind, arguments in files.items():
        assert cli("plot", *arguments, "-o", f"{kind}.png", "--json").json["kind"] == kind
        assert matplotlib.image.imread(f"{kind}.png").std() > 0.03
    assert "--network" in cli("plot", "spikes.csv", "-o", "no.png", status=2).stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([SAMPLE, "--grid", "12"], "as in 12x12"),
        ([SAMPLE, "--grid", "0x3"], "at least 1"),
        ([SAMPLE, "--grid", "100000x100000"], "GiB"),
        ([SAMPLE, "--per-column", 1], "at least 2"),
        (["timng"], 'Did you mean "timing"'),
        (["absent.toml"], "does not exist"),
    ],
)
def test_bad_sample_request_writes_nothing(cli, arguments, message):
    assert message in cli("sample", *arguments, "-o", "net", status=2).stderr
    assert not list(Path().iterdir())
