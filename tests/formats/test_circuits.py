"""SONATA circuits as BMTK and PyNN write and want them. Tests that need either skip where it is absent."""

import json
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

from brian2wiring import InputError, Neurons, SynapseTable

NEURONS = Neurons(
    ["pyr a", "eye", "bsk", "out"],
    ["L2 pyr", "eye", "PV", "NA"],
    ["excitatory", "input", "inhibitory", "output"],
    1.5,
    2,
)
TABLE = SynapseTable(NEURONS, [1, 0, 2, 0], [0, 2, 0, 3], [2, 1, 3, 1], [10, 20, -5, 0.5], [1, 2, 0.5, 4])


@pytest.fixture(autouse=True)
def saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.save("circuit.json")


def test_a_circuit_reads_back_with_its_wiring():
    assert SynapseTable.load("circuit.json").keep_neurons(NEURONS.name) == TABLE
    TABLE.keep_connections([]).save("circuit.json")
    assert SynapseTable.load(".").n_neurons == 4


def test_what_a_circuit_cannot_hold_is_told(caplog):
    TABLE.replace(extra={"synapse.gap_nS": [0, 1.0, 0, 0]}).save("circuit.json")
    assert "drops gap junctions" in caplog.text


@pytest.mark.parametrize("name", ["circuit-1", "circuit-2"])
def test_a_stored_circuit_opens_and_a_later_format_is_refused(name):
    stored = SynapseTable.load(Path(__file__).parents[1] / "samples" / name)
    assert stored.keep_neurons(NEURONS.name) == TABLE
    Path("circuit.json").write_text(Path("circuit.json").read_text().replace('"format": 2', '"format": 3'))
    with pytest.raises(InputError, match="Upgrade"):
        SynapseTable.load("circuit.json")


def test_what_we_write_has_the_layout_that_bmtk_and_pynn_need():
    TABLE.save("one.h5")
    for path in ("one.h5", "circuit_network/edges.h5"):
        with h5py.File(path) as file:
            for edges in file["edges"].values():
                assert {"node_id_to_range", "node_id_to_ranges"} < {*edges["indices/target_to_source"]}
    with h5py.File("one.h5") as file:
        assert file["nodes/neurons/0/type"].asstr()[:].tolist() == NEURONS.type.tolist()
    types = pd.read_csv("circuit_network/node_types.csv", sep=" ", index_col="node_type_id")
    receptors = pd.read_csv("circuit_network/edge_types.csv", sep=" ", index_col="edge_type_id")
    with h5py.File("circuit_network/nodes.h5") as nodes, h5py.File("circuit_network/edges.h5") as edges:
        for group in nodes["nodes"].values():
            assert types["model_type"][group["node_type_id"][:]].nunique() == 1
        for group in edges["edges"].values():
            [receptor] = set(receptors["receptor_type"][group["edge_type_id"][:]])
            assert set(group["0/dynamics_params/weight"][:] < 0) == {receptor == "inhibitory"}


def test_configurations_as_bmtk_writes_them(wiring):
    config = json.loads(Path("circuit.json").read_text().replace("$NETWORK_DIR/", "${NETWORK_DIR}/"))
    config["manifest"]["$BASE_DIR"], config["components"] = (
        "$configdir",
        {"synaptic_models_dir": "${configdir}"},
    )
    Path("circuit.json").write_text(json.dumps(config))
    Path("run.json").write_text('{"network": "circuit.json"}')
    Path("slow.json").write_text('{"erev": -70}')
    Path("circuit_network/edge_types.csv").write_text(
        "edge_type_id target_sections distance_range dynamics_params\n"
        + "".join(f"""{k} "['basal', 'apical']" "[0.0, 1e+20]" slow.json\n""" for k in range(3))
    )
    assert wiring(SynapseTable.load("run.json")) == {
        pair: -abs(total) for pair, total in wiring(TABLE).items()
    }
    Path("circuit_network/edge_types.csv").unlink()
    with pytest.raises(InputError, match="edge_types.csv does not exist"):
        SynapseTable.load("circuit.json")


def test_weights_delays_and_signs_lie_where_pynn_puts_them():
    with h5py.File("circuit_network/edges.h5", "r+") as file:
        for edges in file["edges"].values():
            del edges["0/syn_weight"], edges["0/delay"]
            edges["0/dynamics_params/weight"][:] = np.abs(edges["0/dynamics_params/weight"])
    assert SynapseTable.load("circuit.json").keep_neurons(NEURONS.name) == TABLE


def test_bmtk_opens_what_we_write():
    sonata = pytest.importorskip("bmtk.utils.sonata")
    folder = Path("circuit_network")
    file = sonata.File(*([str(each) for each in folder.glob(pattern)] for pattern in ("*.h5", "*.csv")))
    nodes = {(each.name, node.node_id): node for each in file.nodes.populations for node in each}
    assert {node["name"].decode(): node["type"].decode() for node in nodes.values()} == dict(
        zip(NEURONS.name, NEURONS.type, strict=True)
    )
    rows = [
        [
            nodes[each.source_population, edge.source_node_id]["name"].decode(),
            nodes[each.target_population, edge.target_node_id]["name"].decode(),
            *(edge[key] for key in ("nsyns", "syn_weight", "delay")),
        ]
        for each in file.edges.populations
        for target in range(3)
        for edge in each.get_target(target)
    ]
    assert sorted(rows) == sorted(TABLE.to_frame().to_numpy().tolist())


def test_pynn_opens_what_we_write_and_we_open_its_export(wiring):
    sim, sonata = pytest.importorskip("pyNN.mock"), pytest.importorskip("pyNN.serialization")
    sim.setup()
    network = sonata.import_from_sonata("circuit.json", sim)
    rows = [
        (*row, each.receptor_type)
        for each in network.projections
        for row in each.get(["weight", "delay"], "list")
    ]
    assert sorted(rows) == [
        (0, 0, 0.02, 1, "excitatory"),
        (0, 1, 0.02, 2, "excitatory"),
        (0, 2, 0.0005, 4, "excitatory"),
        (1, 0, -0.015, 0.5, "inhibitory"),
    ]
    sim.setup()
    cells = sim.Population(3, sim.IF_curr_exp(), label="cells")
    connector = sim.FromListConnector([(0, 2, -0.25, 1.5)], ["weight", "delay"])
    projection = sim.Projection(
        cells, cells, connector, sim.StaticSynapse(), receptor_type="inhibitory", label="loop"
    )
    sonata.export_to_sonata(pytest.importorskip("pyNN.network").Network(cells, projection), "exported")
    table = SynapseTable.load("exported/circuit_config.json")
    assert (table.pre[0], table.post[0], table.weight_pA[0], table.delay_ms[0]) == (0, 2, -250, 1.5)
