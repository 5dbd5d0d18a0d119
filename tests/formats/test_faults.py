"""Invented files in the layouts of real ones, each of which was once misread."""

import pickle
from pathlib import Path

import h5py
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
from brian2 import ms, um
from scipy import sparse

from brian2wiring import InputError, Neurons, Spikes, SynapseTable
from skeletons import import_skeleton

FAULTS = Path(__file__).parent / "faults"
A, B, C = (str(9100000000000000 + k) for k in (1, 2, 3))


def fault(name, **options):
    if "neurons" in options:
        options["neurons"] = (FAULTS / name).with_name(options["neurons"])
    return SynapseTable.load(FAULTS / name, **options)


def pairs(text):
    """The wiring that is written like "a b 2, b c -1"."""
    return {(pre, post): float(total) for pre, post, total in map(str.split, filter(None, text.split(",")))}


@pytest.mark.parametrize(
    ("name", "options", "meant", "synapses"),
    [
        ("sign-column-ignored/wiring.parquet", {}, f"{A} {B} 4, {B} {C} -6, {B} {A} -2", 12),
        ("pre-heading-over-columns/matrix.csv", {}, "KA KB 7, KB KC 3, KA KD 2, KC KD 5, KD M1 4", 21),
        ("sonata-types-file-ignored/circuit_config.json", {}, "0 1 5, 1 2 -3", 8),
        ("sonata-types-file-ignored", {}, "0 1 5, 1 2 -3", 8),
        ("sonata-disabled-edges/circuit_config.json", {}, "", 0),
        ("delay-column-ignored/edges.csv", {}, "1 2 88, 2 3 -350, 3 1 88", 3),
        ("edge-list-read-as-matrix/saved.txt", {}, "0 1 .02, 1 2 .04, 2 0 .03, 0 2 .01, 1 0 .05", 5),
        ("edge-list-read-as-matrix/named.csv", {}, "GA 501 3, GA 502 1, GB 501 2, GB 503 4, GC 502 5", 15),
        (
            "blank-transmitter/conn.csv",
            {"neurons": "cells.csv", "inhibitory": "GABA"},
            "901 902 5, 902 903 -6, 903 901 -9, 904 901 -4",
            24,
        ),
        ("matrix-market/w.mtx", {}, "1 2 5, 2 3 2, 3 1 1, 3 4 3", 11),
        ("kind-all-doubles/edges.csv", {"kind": "all"}, "KA KB 3, KA KC 1, KC KA 1, KB NMJ 9", 14),
        ("kind-all-doubles/edges.csv", {"kind": "R"}, "KA KB 3", 3),
        ("x-on-diagonal/matrix.csv", {}, "KA KB 4, KB KA 1, KB KC 2, KC KB 6", 13),
        ("float-ids/edges.txt", {"input_neurons": "0"}, "0 1 .5, 1 2 .25, 0 2 1", 3),
        ("count-header-unknown/edges.csv", {}, "KA KB 6, KB KC -2, KC KA 3", 11),
        ("transmitter-absent/conn.csv", {"inhibitory": ["GABA", "GLUT"]}, "901 902 5, 902 903 -6", 11),
        ("placeholder-ids/syn.csv", {"neurons": "cells.csv"}, "861 862 2, 862 863 -1", 3),
        ("other-formats/w.mat", {}, "0 1 5, 1 2 -2", 7),
        ("other-formats/net.nml", {}, "KA KB 1", 1),
    ],
)
def test_each_fault_gives_its_right_wiring(wiring, name, options, meant, synapses):
    table = fault(name, **options)
    assert wiring(table) == pytest.approx(pairs(meant))
    assert table.n_synapses == synapses


def test_delays_are_read_and_their_unit_is_told(load, caplog):
    assert fault("delay-column-ignored/edges.csv").delay_ms.tolist() == [2.5, 0.5, 4]
    assert 'Took "delay" to be in ms' in caplog.text
    assert '"weight" states no unit' in caplog.text
    assert fault("edge-list-read-as-matrix/saved.txt").delay_ms.tolist() == [2.5, 0.5, 4, 1.5, 2]
    table = load("pre,post,Delay (s),weight_nA\na,b,0.001,0.02\na,b,0.004,-0.02\n")
    assert table.extra["parallel_delays_ms"].tolist() == ["1.0 and 4.0"]
    assert table.extra["mixed_signs"].all()
    assert load("pre,post,weight_nA\na,b,0.02\n").weight_pA.tolist() == [20]
    table = fault("sonata-types-file-ignored/circuit_config.json")
    assert table.delay_ms.tolist() == [2, 0.5]
    assert set(table.neurons.types) == {"pyr", "bsk"}


def test_lists_of_neurons_give_types_and_positions(caplog):
    neurons = fault("bracketed-positions/conn.csv", neurons="coords.csv").neurons
    assert [neurons.x_um[1], neurons.y_um[1], neurons.extra["z_um"][1]] == [452, 75, 129]
    assert "positions to be in nm" in caplog.text
    neurons = fault("placeholder-ids/syn.csv", neurons="cells.csv", position_unit="4x4x40nm").neurons
    assert neurons.type.tolist() == ["PYR", "BSK", "PYR"]
    assert [neurons.x_um[0], neurons.extra["z_um"][0]] == pytest.approx([0.4, 1.2])
    neurons = fault("placeholder-ids/pair_edges.csv", neurons="pairs.csv").neurons
    types = {"11": "relay", "12": "relay", "21": "motor", "22": "motor", "31": "touch", "32": "smell"}
    assert dict(zip(neurons.name, neurons.type, strict=True)) == types
    neurons = fault("flag-taken-for-type/wiring.parquet", neurons="cells.csv").neurons
    assert neurons.type.tolist() == neurons.role.tolist() == ["excitatory", "inhibitory", "excitatory"]


def test_an_absent_transmitter_is_told_but_a_misspelt_name_is_refused(caplog):
    fault("transmitter-absent/conn.csv", inhibitory=["GABA", "GLUT"])
    assert '"GLUT" does not occur' in caplog.text
    with pytest.raises(InputError, match="GAVA"):
        fault("transmitter-absent/conn.csv", inhibitory="GAVA")


def test_the_annotations_of_flywire_and_neuprint(load, wiring):
    edges = "pre_root_id,post_root_id,syn_count\n101,102,3\n102,101,4\n0,101,9\n"
    cells = pd.DataFrame(
        {"Root ID": [101, 102], "Predicted NT type": ["glutamate", "ACH"], "Primary Cell Type": ["Mi9", "T4"]}
    )
    table = load(edges, neurons=cells, inhibitory="GLUT")
    assert wiring(table) == pairs("101 102 -3, 102 101 4")
    assert table.neurons.types == ("Mi9", "T4")
    cells = pd.DataFrame(
        {"bodyId": [101, 102], "predictedNt": "gaba", "consensusNt": ["acetylcholine", None]}
    )
    cells["somaLocation"] = [[1, 2, 3], None]
    table = load(edges, neurons=cells, inhibitory="GABA", position_unit="8nm")
    assert wiring(table) == pairs("101 102 3, 102 101 -4")
    assert table.neurons.y_um[0] == 0.016


@pytest.mark.parametrize("padding", [0, 9000])
def test_nested_regions_count_a_synapse_once(load, wiring, padding):
    rows = "1,2,MB(R),5\n1,2,CA(R),3\n1,2,a1(R),2\n1,2,CA(L),1\n2,1,EB,4\n2,1,LO(R),1\n2,1,LOP(R),1\n"
    table = load("bodyId_pre,bodyId_post,roi,weight\n" + "3,4,FB,1\n" * padding + rows)
    assert wiring(table.keep_neurons(["1", "2"])) == pairs("1 2 6, 2 1 6")
    assert sum(table.reading.rows_left_out.values()) == 2


@pytest.mark.parametrize(
    ("content", "message", "options", "meant"),
    [
        (",Alpha,Beta,Gamma,Delta\n", "empty matrix or one connection", {"form": "edges"}, "Alpha Beta 1"),
        ("pre,post,foo\na,b,3\n", "one synapse, or .foo.*--count-column", {"count_column": "none"}, "a b 1"),
        ("pre,post,count,nsyns\na,b,3,4\n", r'"count" \(3\) and "nsyns" \(4', {"count_column": 4}, "a b 4"),
        ("pre,post,sign\na,b,0\nb,a,1\n", "either sign", {"sign_column": "none"}, "a b 1, b a 1"),
        ("pre,post,n,sign\na,b,-2,+\n", "negative.*--sign-column", {"sign_column": "none"}, "a b -2"),
        ("a,b,3,-1\nb,a,2,1\n", "column 4 may hold signs", {"sign_column": 4}, "a b -3, b a 2"),
        (
            "k,u,v\n1,a,b\n2,b,c\n",
            '"k" and "u", or in "u" and "v"',
            {"pre_column": 2, "post_column": 3, "count_column": "none"},
            "a b 1, b c 1",
        ),
        ("Rows: pre\nColumns: pre\n,a,b\na,0,2\nb,0,0\n", "--rows", {"rows": "target"}, "b a 2"),
    ],
)
def test_two_readings_are_shown_with_the_option_that_decides(load, wiring, content, message, options, meant):
    with pytest.raises(InputError, match=message):
        load(content)
    assert wiring(load(content, **options)) == pairs(meant)


def test_a_sheet_that_lists_neurons_is_not_taken_for_a_matrix(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        for name, table in (
            ("cells", {"cell": [*"abcd"], "u": 1, "v": 0}),
            ("M", {"pre": ["a"], "post": "b"}),
        ):
            pd.DataFrame(table).to_excel(book, sheet_name=name, index=False)
    with pytest.raises(InputError, match='list of neurons.*"M" with sheet'):
        SynapseTable.load(path)


def test_a_sheet_of_notes_is_not_taken_for_an_edge_list(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        notes = [["Source data", "Our own tracing"], ["Sheet 2", "The synapses"]]
        pd.DataFrame(notes).to_excel(book, sheet_name="guide", index=False, header=False)
        pd.DataFrame({"pre": ["a"], "post": "b"}).to_excel(book, sheet_name="M", index=False)
    with pytest.raises(InputError, match='only notes.*"M" with sheet'):
        SynapseTable.load(path)


def test_adding_up_the_rows_of_two_animals_is_told(load, caplog):
    assert load("a\tb\tSend\tlarva\t2\na\tb\tSend\tadult\t3\nb\ta\tSend\tadult\t1\n").n_synapses == 6
    assert 'differ in column "4" ("larva", "adult")' in caplog.text


def test_names_that_differ_in_case_are_told(load, caplog):
    assert load("pre,post\nA,OUT\nA,out\nb,B\n").n_neurons == 5
    assert '"OUT", "out", "b", "B" look alike' in caplog.text


def test_the_record_accounts_for_every_column(cli):
    Path("w.csv").write_text(
        "to,from,source,Edge Weight,delay,type\nb,a,White,2,3,chemical\nc,a,Cook,1,1,gap\n"
    )
    record = SynapseTable.load("w.csv").reading
    assert [(each.header, each.meaning, each.unit) for each in record.columns] == [
        ("to", "post", ""),
        ("from", "pre", ""),
        ("source", "further column", ""),
        ("Edge Weight", "count", "synapses"),
        ("delay", "delay", "ms (assumed)"),
        ("type", "kind", ""),
    ]
    assert record.rows_left_out == {'rows marked "electrical"': 1}
    assert cli("info", "w.csv", "--json").json["reading"] == record.to_dict()
    assert 'Direction: from "from" to "to"' in cli("info", "w.csv").stdout


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
def test_edge_lists_of_networkx_keep_their_attributes(tmp_path, wiring, delimiter):
    graph = nx.DiGraph([("a", "b", {"weight": np.float64(2), "sign": "-"}), ("b", "c", {"note": "x, y"})])
    nx.write_edgelist(graph, tmp_path / "edges", delimiter=delimiter)
    assert wiring(SynapseTable.load(tmp_path / "edges")) == pairs("a b -2, b c 1")


def test_matrix_market_follows_its_banner(load, wiring):
    assert wiring(load("%%MatrixMarket matrix coordinate pattern symmetric\n2 2 1\n2 1\n")) == pairs(
        "1 2 1, 2 1 1"
    )
    assert wiring(load("%%MatrixMarket matrix array real general\n2 2\n0\n3\n0\n0\n")) == pairs("2 1 3")
    for entries in ("2 2 2\n1 2 1\n", "2 2 1\n1 2 2,5\n", "2 2 1\n1 3 1\n"):
        with pytest.raises(InputError, match="not valid Matrix Market"):
            load("%%MatrixMarket matrix coordinate real general\n" + entries)


def test_matlab_files_give_a_matrix_and_its_names(tmp_path, wiring):
    matrix, path = np.array([[0, 2.0], [0, 0]]), tmp_path / "w.mat"
    scipy.io.savemat(
        path, {"A": sparse.csc_array(matrix), "s": {"G": matrix.T}, "n": np.array(["x", "y"], object)}
    )
    with pytest.raises(InputError, match='"A", "s.G".*--sheet'):
        SynapseTable.load(path)
    assert [wiring(SynapseTable.load(path, sheet=name)) for name in ("A", "s.G")] == [
        pairs("x y 2"),
        pairs("y x 2"),
    ]
    damaged = bytearray((FAULTS / "other-formats/w.mat").read_bytes())
    damaged[176] = 99  # An unknown type of number crashes SciPy.
    path.write_bytes(damaged)
    with pytest.raises(InputError, match="cannot be read as a MATLAB file"):
        SynapseTable.load(path)
    with h5py.File(path, "w", userblock_size=512) as file:
        file["W"] = matrix.T
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    assert wiring(SynapseTable.load(path)) == pairs("0 1 2")


def test_neuroml_gives_signs_weights_delays_and_positions(load, wiring, tmp_path):
    text = """<?xml version="1.0" encoding="UTF-8"?><neuroml id="n">
    <expOneSynapse id="slow" gbase="1nS" erev="-0.08 V" tauDecay="5ms"/><network id="n">
    <population id="P" component="c" size="3"/>
    <population id="Q" component="c"><instance id="7"><location x="1" y="2" z="3"/></instance></population>
    <projection id="p" presynapticPopulation="Q" postsynapticPopulation="P" synapse="slow">
    <connectionWD id="0" preCellId="../Q/7/c" postCellId="../P[1]" weight="3" delay="0.002s"/></projection>
    <electricalProjection id="g" presynapticPopulation="P" postsynapticPopulation="P">
    <electricalConnection id="0" preCell="0" postCell="2" synapse="gj"/></electricalProjection>
    </network></neuroml>"""
    table = load(text)
    assert (wiring(table), table.delay_ms.tolist(), table.n_synapses) == (pairs("Q P/1 -3"), [2], 1)
    assert (table.neurons.type.tolist(), table.neurons.y_um[3]) == (["P", "P", "P", "Q"], 2)
    assert wiring(load(text, kind="electrical")) == pairs("P/0 P/2 1")
    with pytest.raises(InputError, match="has no cell"):
        load(text.replace("P[1]", "P[3]"))
    including = text.replace("<network", '<include href="models.nml"/><network')
    including = including.replace('synapse="slow"', 'synapse="AMPA_inh"')
    assert wiring(load(including)) == pairs("Q P/1 3")
    (tmp_path / "models.nml").write_text(text.replace('id="slow"', 'id="AMPA_inh"'))
    assert wiring(load(including)) == pairs("Q P/1 -3")


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (pickle.dumps([1]), "a Python pickle"),
        (b"SQLite format 3\0", "an SQLite database"),
        ('<?xml version="1.0"?>\n<gexf>', "GEXF"),
        ('*Vertices 2\n1 "a"\n2 "b"\n*Arcs\n1 2 1\n', "a network of Pajek"),
        ("digraph G {\n a -> b\n}\n", "a graph of Graphviz"),
        ("[[0, 1],\n[1, 0]]", "JSON"),
        ("version https://git-lfs.github.com/spec/v1\noid sha256:1\nsize 2\n", "a pointer of Git LFS"),
    ],
)
def test_a_format_that_we_do_not_read_is_named(load, content, name):
    with pytest.raises(InputError, match=f"is {name}, which"):
        load(content)


def test_tables_of_probabilities(tmp_path):
    def imported(name, **options):
        return import_skeleton(FAULTS / name, (FAULTS / name).with_name("types.csv"), 100 * um, **options)

    assert imported("other-formats/long.csv").probabilities.tolist() == [[0.1, 0.2], [0.3, 0.4]]
    with pytest.raises(InputError, match="is JSON"):
        imported("other-formats/p.json")
    with pytest.raises(InputError, match="--rows target"):
        imported("rows-hint-missing/table.csv")
    assert imported("rows-hint-missing/table.csv", rows="target").probabilities[2].tolist() == [0.3, 0.05, 0]
    for text in ("post\\pre,TA,TB\nTA,0,0\nTB,0.2,0\n", "n,p,target_type,source_type\n9,0.2,TB,TA\n"):
        (path := tmp_path / "table.csv").write_text(text)
        skeleton = import_skeleton(path, FAULTS / "other-formats/types.csv", 100 * um)
        assert skeleton.probabilities.tolist() == [[0, 0.2], [0, 0]]


def test_spike_files_of_other_simulators(tmp_path):
    neurons = fault("spike-files/net.csv").neurons
    (tmp_path / "old.gdf").write_text("1\t9.900\t\n2\t21.800\t\n")
    with h5py.File(tmp_path / "spikes.h5", "w") as file:
        file["spikes/p/node_ids"], file["spikes/p/timestamps"] = [1, 2], [9.9, 21.8]
    files = [FAULTS / "spike-files" / name for name in ("brian.csv", "nest.dat", "sonata.csv")]
    for path in (*files, *tmp_path.iterdir()):
        assert Spikes.load(path, neurons) == Spikes.from_times(neurons, {"1": 9.9 * ms, "2": 21.8 * ms})
    neurons = Neurons(["q/1", "p/2", "p/1"])
    assert Spikes.load(tmp_path / "spikes.h5", neurons).neuron.tolist() == [2, 1]
    assert Spikes.load(files[0], neurons).neuron.tolist() == [1, 2]


def test_a_table_of_types_may_have_regions_and_other_headers():
    folder = FAULTS / "type-table-with-regions"
    for types in ("types.csv", "plain_types.csv"):
        skeleton = import_skeleton(folder / "pairs.csv", folder / types, 100 * um)
        assert skeleton.probabilities.tolist() == [[0.02, 0.1], [0.25, 0]]
        star, cup = (skeleton.types[name] for name in ("R1 Star", "R2 Cup"))
        assert (star.prevalence / cup.prevalence, cup.role) == (pytest.approx(800 / 200), "inhibitory")


def test_a_faulty_cell_is_blamed_and_not_a_label(load):
    with pytest.raises(InputError, match='line 2, column "AVAL": "#DIV/0!" is not a number'):
        fault("error-in-a-matrix/matrix.csv")
    with pytest.raises(InputError, match='line 3, column "b": "n.d." is not a number'):
        load("cell,a,b,c\na,0,1,2\nb,1,n.d.,0\nc,3,0,0\n")
    with pytest.raises(InputError, match='line 3, column "pre" is "#N/A", but that is a spreadsheet'):
        load("pre,post,n\na,b,1\n#N/A,b,2\n")


@pytest.mark.parametrize("name", ["plain", "nested", "negcurrent", "netincluded", "noid", "stylesheet"])
def test_neuroml_in_every_form_gives_one_inhibitory_synapse(wiring, name):
    assert wiring(fault(f"neuroml/{name}.nml")) == pairs("a/0 a/1 -1")


@pytest.mark.parametrize(
    ("model", "sign"),
    [
        ('<expCondSynapse id="s" tau_syn="5" e_rev="-70"/>', -1),
        ('<alphaCurrentSynapse id="s" ibase="1nA"/>', 1),
        ('<Component id="s" type="ownSynapse" erev="-75 mV"/>', -1),
        ('<doubleSynapse id="s" synapse1="a" synapse2="b"/><expOneSynapse id="a" erev="-0.08V"/>', -1),
        ('<doubleSynapse id="s" synapse1="s"/>', 1),
    ],
)
def test_neuroml_takes_signs_from_includes_at_any_depth_and_in_a_circle(load, wiring, tmp_path, model, sign):
    (tmp_path / "deep").mkdir()
    for k in range(30):
        content = f'<include href="{(k + 1) % 30}.nml"/>{model * (k == 29)}'
        (tmp_path / f"deep/{k}.nml").write_text(f"<neuroml>{content}</neuroml>")
    text = (FAULTS / "neuroml/nested.nml").read_text().replace("mid.nml", "deep/0.nml")
    assert wiring(load(text)) == {("a/0", "a/1"): sign}


@pytest.mark.parametrize(
    ("name", "reversal", "sign"), [("to_muscle_inh", -35, -1), ("slow", -35, 1), ("exc_to_inh", -70, -1)]
)
def test_a_doubtful_reversal_potential_is_told_and_the_name_decides(
    load, wiring, caplog, name, reversal, sign
):
    text = f"""<neuroml><gradedSynapse id="{name}" erev="{reversal} mV"/>
    <network><population id="a" size="2"/>
    <synapticConnection from="a[0]" to="a[1]" synapse="{name}"/></network></neuroml>"""
    assert wiring(load(text)) == {("a/0", "a/1"): sign}
    assert f"reverses at {reversal} mV" in caplog.text


def test_a_network_that_libneuroml_wrote_is_read(tmp_path, wiring):
    nml, writers = pytest.importorskip("neuroml"), pytest.importorskip("neuroml.writers")
    cells = {"pre_cell_id": "../P[2]", "post_cell_id": "../P[0]"}
    projection = nml.Projection(
        id="p", presynaptic_population="P", postsynaptic_population="P", synapse="inh"
    )
    projection.connection_wds.append(nml.ConnectionWD(id=0, weight=-0.5, delay="3ms", **cells))
    network = nml.Network(id="n", populations=[nml.Population(id="P", size=3)], projections=[projection])
    writers.NeuroMLWriter.write(nml.NeuroMLDocument(id="d", networks=[network]), str(tmp_path / "n.nml"))
    table = SynapseTable.load(tmp_path / "n.nml")
    assert (wiring(table), table.delay_ms.tolist()) == (pairs("P/2 P/0 -0.5"), [3])


def test_a_type_is_the_same_with_a_no_break_space(tmp_path):
    folder = FAULTS / "type-table-with-regions"
    text = (folder / "pairs.csv").read_text().replace("R1 Star", "R1\xa0Star", 1)
    (tmp_path / "pairs.csv").write_text(text, "utf-8")
    skeleton = import_skeleton(tmp_path / "pairs.csv", folder / "types.csv", 100 * um)
    assert skeleton.probabilities.tolist() == [[0.02, 0.1], [0.25, 0]]
