import json
from pathlib import Path

import h5py
import libsonata
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from brian2 import ms
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from brian2wiring import GLIF1, InputError, Neurons, Spikes, SynapseTable
from brian2wiring.formats.tabular.guarding import guarded, unguarded
from brian2wiring.network.neurons import ROLES

SAMPLES = Path(__file__).parents[1] / "samples"
AWKWARD = [
    "NA",
    "007",
    "7",
    "720575940612345678",
    "=1+1",
    "-1",
    "@x",
    "'=a",
    "Total",
    "# a",
    " a ",
    "",
    "pre",
]
texts = st.sampled_from(AWKWARD) | st.text("ab'\",;|\t\n\r #=<&/é神1.\xa0", max_size=5)
floats = st.floats(allow_nan=False, allow_infinity=False)


@st.composite
def tables(draw):
    def column(elements, size, dtype):
        return np.array(draw(st.lists(elements, min_size=size, max_size=size)), dtype)

    def further(size):
        kinds = {
            "x": (st.floats(), float),
            "a/b": (st.integers(-(2**63), 2**63 - 1), np.int64),
            "=note": (texts, object),
            "delay": (st.booleans(), bool),
            "weight": (st.floats(width=32), np.float32),
        }
        return {
            key: column(kinds[key][0], size, kinds[key][1])
            for key in sorted(draw(st.sets(st.sampled_from(list(kinds)))))
        }

    names = draw(st.lists(texts, unique=True, max_size=6))
    n = len(names)
    positions = (column(floats | st.just(np.nan), n, float) for _ in "xy")
    roles = column(st.sampled_from(ROLES), n, object)
    neurons = Neurons(names, column(texts, n, object), roles, *positions, extra=further(n))
    pairs = np.array(draw(st.lists(st.integers(0, n * n - 1), unique=True, max_size=9)) if n else [], int)
    m = len(pairs)
    count, delay = column(st.integers(1, 2**31 - 1), m, int), column(st.floats(0, 1e9), m, float)
    return SynapseTable(
        neurons, *np.divmod(pairs, n or 1), count, column(floats, m, float), delay, extra=further(m)
    )


def sample_table():
    neurons = Neurons(
        ["in", "007", "=A1", "alone"],
        ["touch", "L2/3", "PV", "PV"],
        ["input", "excitatory", "inhibitory", "inhibitory"],
        [0, 1.5, np.nan, 3],
        [0, -2, np.nan, 4],
        extra={"side": np.array(["L", "R", "", "L"], object)},
    )
    return SynapseTable(
        neurons, [0, 1, 2], [1, 2, 1], [3, 1, 2], [14.6, 0.1, -7], [0, 2, 1], extra={"u": [0.5, 0.25, 1]}
    )


@pytest.mark.parametrize("name", ["folder", "network.h5", "network.graphml"])
@settings(max_examples=60)
@given(table=tables())
def test_whole_formats_lose_nothing(tmp_path, name, table):
    table.save(tmp_path / name)
    assert SynapseTable.load(tmp_path / name) == table


@pytest.mark.parametrize("name", ["edges.csv", "edges.csv.gz"])
@settings(max_examples=60)
@given(table=tables())
def test_an_edge_list_keeps_every_connection(tmp_path, name, table):
    table.replace(extra={}).save(tmp_path / name)
    frames = (each.to_frame().iloc[:, :5] for each in (table, SynapseTable.load(tmp_path / name)))
    assert next(frames).to_numpy().tolist() == next(frames).to_numpy().tolist()


@given(st.integers(5, 9), st.sampled_from([1, 0.3]), st.integers(0, 99))
def test_formats_that_others_write_give_their_matrix_back(tmp_path, size, scale, seed):
    rng = np.random.default_rng(seed)
    matrix = rng.integers(-3, 9, (size, size)) * (rng.random((size, size)) < 0.6) * scale
    names = [f"n{k}" for k in range(size)]
    frame = pd.DataFrame(matrix, names, names)
    graph = nx.from_pandas_adjacency(frame, nx.DiGraph)
    edges = nx.to_pandas_edgelist(graph)
    writers = {
        "a.npy": lambda path: np.save(path, matrix),
        "a.npz": lambda path: sparse.save_npz(path, sparse.csc_array(matrix)),
        "a.txt": lambda path: np.savetxt(path, matrix),
        "a.csv.gz": frame.to_csv,
        "a.xlsx": frame.to_excel,
        "a.parquet": frame.to_parquet,
        "a.gml": lambda path: nx.write_gml(graph, path),
        "a.graphml": lambda path: nx.write_graphml(graph, path),
        "b.parquet": edges.to_parquet,
        "b.feather": edges.to_feather,
        "b.csv.zip": edges.to_csv,
    }
    for name, write in writers.items():
        write(tmp_path / name)
    files = [(tmp_path / name).rename(tmp_path / f"{name}.unknown") for name in writers]
    for source in [*files, matrix, matrix.tolist(), sparse.coo_array(matrix), frame, graph, edges]:
        table = SynapseTable.load(source, neurons=Neurons(names))
        assert np.allclose(table.to_matrix("total_pA").toarray(), matrix, rtol=1e-14, atol=0), source


@settings(max_examples=300)
@given(texts)
def test_guarded_text_is_no_formula_and_comes_back(text):
    assert not guarded(text).startswith(tuple("=+-@\t\r"))
    assert unguarded([guarded(text).strip()]) == [text]


@pytest.mark.parametrize("name", ["folder", "network.h5", "network.graphml"])
def test_models_are_saved(tmp_path, name):
    table = sample_table().with_models({"PV": GLIF1})
    table.save(tmp_path / name)
    assert SynapseTable.load(tmp_path / name).neurons.models == {"PV": GLIF1}


@pytest.mark.parametrize("name", ["network-1", "network-1.h5", "network-1.graphml"])
def test_samples_of_format_1_still_open(name):
    assert SynapseTable.load(SAMPLES / name) == sample_table()


def test_samples_of_the_edge_list_and_of_spikes_still_open():
    table = SynapseTable.load(SAMPLES / "edges-1.csv")
    assert table.to_frame().iloc[2].tolist() == ["=A1", "007", 2, -7, 1, 1]
    spikes = Spikes.load(SAMPLES / "spikes-1.csv", table.neurons)
    assert spikes == Spikes(table.neurons, [0, 1, 2], [0.5, 12, 3], [0, 0, 1], n_trials=2)


def test_the_folder_has_the_promised_headers_and_needs_no_toml(tmp_path):
    table = sample_table().replace(extra={})
    table = table.replace(neurons=table.neurons.replace(extra={}))
    table.save(tmp_path / "net")
    assert (
        (tmp_path / "net/neurons.csv")
        .read_text()
        .startswith("name,type,role,x_um,y_um\nin,touch,input,0,0\n")
    )
    assert (tmp_path / "net/synapses.csv").read_text().splitlines()[::2] == [
        "pre,post,count,weight_pA,delay_ms",
        "007,'=A1,1,0.1,2",
    ]
    (tmp_path / "net/network.toml").unlink()
    assert SynapseTable.load(tmp_path / "net") == table


def test_a_newer_format_is_refused(tmp_path):
    for name in ("net", "net.h5", "net.graphml"):
        sample_table().save(tmp_path / name)
    (tmp_path / "net/network.toml").write_text("format = 5")
    with h5py.File(tmp_path / "net.h5", "r+") as file:
        file.attrs["brian2wiring"] = json.dumps({"format": 5})
    graphml = tmp_path / "net.graphml"
    graphml.write_text(graphml.read_text().replace('"format": 1', '"format": 5'))
    for name in ("net", "net.h5", "net.graphml"):
        with pytest.raises(InputError, match="format 5, which is newer"):
            SynapseTable.load(tmp_path / name)


def test_an_edge_list_says_what_it_drops(tmp_path, caplog):
    sample_table().save(tmp_path / "edges.csv")
    assert "drops unconnected neurons, types, input and output roles, positions" in caplog.text


def test_a_failed_write_leaves_the_former_file(tmp_path):
    (path := tmp_path / "net.graphml").write_text("former")
    with pytest.raises(InputError, match="control character"):
        SynapseTable(Neurons(["a\x01"]), [], []).save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["former"]


@given(table=tables().filter(lambda table: table.n_connections))
def test_libsonata_reads_the_same_edges_and_attributes(tmp_path, table):
    table.save(path := tmp_path / "network.h5")
    edges = libsonata.EdgeStorage(str(path)).open_population("synapses")
    nodes = libsonata.NodeStorage(str(path)).open_population("neurons")
    every = edges.select_all()
    assert (edges.source, edges.target) == ("neurons", "neurons")
    assert edges.source_nodes(every).tolist() == table.pre.tolist()
    assert edges.target_nodes(every).tolist() == table.post.tolist()
    for name, values in {
        "nsyns": table.count,
        "syn_weight": table.weight_pA,
        "delay": table.delay_ms,
    }.items():
        assert edges.get_attribute(name, every).tolist() == values.tolist()
    for name in ("name", "type", "role"):
        assert list(nodes.get_attribute(name, nodes.select_all())) == list(getattr(table.neurons, name))
    np.testing.assert_array_equal(nodes.get_attribute("x", nodes.select_all()), table.neurons.x_um)
    for node in range(table.n_neurons):
        assert edges.afferent_edges(node).flatten().tolist() == np.flatnonzero(table.post == node).tolist()
        assert edges.efferent_edges(node).flatten().tolist() == np.flatnonzero(table.pre == node).tolist()
    del edges, nodes


def test_libsonata_reads_a_column_of_one_value(tmp_path):
    SynapseTable(Neurons(["a", "b"]), [0, 1], [1, 0], weight_pA=2.5).save(tmp_path / "n.h5")
    edges = libsonata.EdgeStorage(str(tmp_path / "n.h5")).open_population("synapses")
    assert edges.get_attribute("syn_weight", edges.select_all()).tolist() == [2.5, 2.5]


@given(
    st.lists(texts, unique=True, min_size=2, max_size=2),
    st.lists(st.floats(0, 1e9), max_size=5),
    st.integers(1, 3),
)
def test_spikes_come_back(tmp_path, names, times, n_trials):
    rows = np.arange(len(times))
    spikes = Spikes(Neurons(names), rows % 2, times, rows % n_trials, n_trials=n_trials)
    spikes.save(tmp_path / "spikes.csv")
    assert Spikes.load(tmp_path / "spikes.csv", spikes.neurons, n_trials=n_trials) == spikes


def test_spike_files_as_people_save_them(tmp_path):
    neurons, path = Neurons(["a", "007"]), tmp_path / "spikes.csv"
    path.write_text("Session 4\n\n Time (s) ;Neuron\n0,0015;007\n", "utf-16")
    assert Spikes.load(path, neurons) == Spikes.from_times(neurons, {"007": 1.5 * ms})
    faults = {
        "neuron,time\na,1": "does not say its unit",
        "neuron,time_ms\na,1\n7,2": 'line 3, column "neuron" is "7", but the network has no such',
        "neuron,time_ms\na,-1": "before 0",
    }
    for text, message in faults.items():
        path.write_text(text)
        with pytest.raises(InputError, match=message):
            Spikes.load(path, neurons)
