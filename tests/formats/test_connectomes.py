import gzip
import json
import shutil
from collections import Counter

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from brian2 import Hz, ms, mV, pA
from hypothesis import given, settings
from hypothesis import strategies as st

from brian2wiring import InputError, Spikes, SynapseTable, TooLargeError, simulate
from brian2wiring.formats.connectomes import long_lists, names
from brian2wiring.formats.tabular import coded, decoding

CLEAN = "pre,post,weight\nNA,007,2.5\n007,Müller,-1\nMüller,Müller,4\n"
MEANT = {("NA", "007"): 2.5, ("007", "Müller"): -1, ("Müller", "Müller"): 4}
BODY = CLEAN.partition("\n")[2]
SAVED = {
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "decimal comma": CLEAN.replace(",", ";").replace(".", ","),
    "spaces and decimal comma": BODY.replace(",", "  ").replace(".", ","),
    "declared delimiter": "sep=|\n" + CLEAN.replace(",", "|"),
    "padding": " PRE , Post ,Weight\xa0\n" + BODY.replace(",", " , "),
    "title": "Wiring of a worm,,\nExported Monday, 3 May\n,,\n" + CLEAN,
    "title without header": "Wiring of a worm\n" + BODY,
    "comments": '# a 5" slice\n' + CLEAN.replace("Müller,M", "# checked, twice, too\nMüller,M"),
    "commented header": "# pre post weight\n" + BODY.replace(",", " "),
    "empty rows and columns": "".join(f",{line},\n\n" for line in CLEAN.splitlines()),
    "totals": CLEAN + "Total,,5.5\nSource: our own data\n",
    "joined files": CLEAN.replace("007,M", "pre,post,weight\n007,M"),
    "other headers": "upstream,downstream,amount\n" + BODY,
    "header with another delimiter": "post pre n\n007\tNA\t2.5\nMüller\t007\t-1\nMüller\tMüller\t4\n",
    "commas only in quoted cells": "pre post n at\n" + BODY.replace(",", " ").replace("\n", ' "[0, 1]"\n'),
    "two kinds of accent": CLEAN.replace("Müller,4", "Mu\u0308ller,4"),
    "typeset minus": CLEAN.replace("-", "−"),
    "matrix": ",NA,007,Müller\nNA,0,2.5,0\n007,0,0,-1\nMüller,0,0,4\n",
    "matrix in other orders": "Counts\nfrom/to;müller;007;Total\nNA;;2,5;2,5\n"
    "Müller;4;;4\n007;-1;;-1\nTotal;3;2,5;5,5\n",
    "matrix from R": '"NA" "007" "Müller"\n"NA" 0 2.5 0\n"007" 0 0 -1\n"Müller" 0 0 4\n',
    "matrix of targets": "post\\pre,NA,007,Müller\n007,2.5,0,0\nMüller,0,-1,4\n",
    "matrix with two kinds of accent": ",NA,007,Mu\u0308ller\nNA,0,2.5,0\n007,0,0,-1\nMüller,0,0,4\n",
    "matrix with a marked diagonal": "X,NA,007,müller\nNA,x,2.5,0\n007,0,x,-1\nMüller,0,0,4\n",
    "matrix with remarks": ",NA,007,Müller,Remark\nNA,0,2.5,0,seen\n007,0,0,-1,\nMüller,0,0,4,seen\n",
    "matrix with groups": ",,HEAD,,TAIL,\n,,NA,007,Müller,\nHEAD,NA,,2.5,,NA\n,007,,,-1,007\n"
    "2,Müller,,,4,Müller\n,,NA,007,Müller,\n",
    "matrix with numbering": ",,NA,007,Müller,z\n,,1,2,3,4\nNA,1,0,2.5,0,0\n007,2,0,0,-1,0\n"
    "Müller,3,0,0,4,0\nz,4,0,0,0,0\n",
    "matrix with labels last": "007,Müller,NA,\n2.5,0,0,NA\n0,-1,0,007\n0,4,0,Müller\n",
}
ODD_LINES = (
    *("\n", ",,,\n", "# a,b,c,d\n", "pre,post,type,n\n", "Total,,,9\n", "a,b\n", "a,b,chemical,1,2\n"),
    *(
        f"{name},AV1,chemical,2\n"
        for name in (" AV2 ", '"A,B"', "Müller", "av2", "x" * 30, "y" * 99, "'=A", "#N/A")
    ),
    *(f"AV1,AV2,chemical,{count}\n" for count in ("2.5", "-3", "0", "many", "", "1e12")),
)


@pytest.mark.parametrize("way", SAVED)
def test_files_as_people_save_them_give_the_same_wiring(load, wiring, way):
    assert wiring(load(SAVED[way])) == MEANT


@pytest.mark.parametrize(
    ("content", "message", "options", "meant"),
    [
        (
            'pre,post,n\na,b,"1,200"',
            "line 2.*may mean 1200 or 1.2.*--decimal",
            {"decimal": "."},
            {("a", "b"): 1200},
        ),
        ("pre;post;n\na;b;1.200", "--decimal", {"decimal": ","}, {("a", "b"): 1200}),
        ("0,1,5\n1,2,3\n2,0,4", "--form", {"form": "edges"}, {("0", "1"): 5, ("1", "2"): 3, ("2", "0"): 4}),
        ("pre,post\nНейрон,b".encode("cp1251"), "--encoding", {"encoding": "cp1251"}, {("Нейрон", "b"): 1}),
        ("a:b:2\nb:c:1", "--delimiter", {"delimiter": ":"}, {("a", "b"): 2, ("b", "c"): 1}),
        ("pre,post,type\na,b,gap\nb,a,syn", "--kind", {"kind": "syn"}, {("b", "a"): 1}),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(load, wiring, content, message, options, meant):
    with pytest.raises(InputError, match=message):
        load(content)
    assert wiring(load(content, **options)) == meant


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("pre,post,n,delay\n,,,s\na,b,1,2\n", 'line 2 is a row of units \\("s"'),
        ('// Our circuit\n{"networks": {}}', "JSON with a comment"),
        ("pre,post,count\n\na,b,1\na,c,many", 'line 4, column "count": "many" is not a number'),
        ("pre,post,Edge Weight\na,b,1\na,c,about 2", '"about 2" is not a number'),
        ("a,b,#DIV/0!\na,c,1\nb,c,1\nc,a,2\nc,b,2", "line 1"),
        ("pre,post,count\na,b,1\nc", 'line 3, column "post" is empty'),
        ("pre,post,count\na,b,1,5", "line 2 has more cells"),
        ('pre,post,count\n"a,b,1\nc,d,2\n', "never closed"),
        ("pre,post,count\n7.20576E+17,7.20575E+17,1", "id rounded to a float"),
        ("pre,post,count,count\na,b,1,2", 'two columns are headed "count"'),
        (",a,b,c\na,0,1,0\nb,1,0\nc,1,0,0", "line 3 has 3 cells"),
        (",a,b\n,%,%\na,0,1\nb,1,0", 'line 2, column "a": "%" is not a number'),
        (",a,b\na,0,1\nb,1,0\n,4,4", "row 3 of the matrix has no label"),
        (",a,b\na,0,1\na,1,0", 'repeats the label "a"'),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\x01", "is a picture"),
        (b"\0\1\2\3\4\5", "neither text nor"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "cannot be unpacked"),
        (b"\x89HDF\r\n\x1a\n" + bytes(99), "damaged"),
        (b"PAR1\x15" + bytes(99), "damaged"),
        ("<graphml><graph><node", "not valid GraphML"),
        ('<?xml version="1.0"?><!DOCTYPE g [<!ENTITY a "b">]><graphml/>', "not plain GraphML"),
        ('{"nodes": []}', "not a SONATA circuit"),
    ],
)
def test_bad_files_get_their_place_and_cause(load, content, message):
    with pytest.raises(InputError, match=f"wiring.csv.*{message}"):
        load(content)


def test_bad_options_and_objects_are_refused(load, tmp_path):
    for options in (
        {"weight": 3 * mV},
        {"rows": "pre"},
        {"sheet": 2},
        {"count_column": "n"},
        {"pre_column": 9},
    ):
        with pytest.raises(InputError):
            load(CLEAN, **options)
    np.save(tmp_path / "pickle.npy", np.array([{}]))
    for source in (
        tmp_path / "pickle.npy",
        tmp_path / "absent",
        tmp_path,
        None,
        [[1, 2], [3]],
        np.ones((9, 3)),
    ):
        with pytest.raises(InputError):
            SynapseTable.load(source)


def test_content_beyond_the_limit_is_refused_before_it_is_parsed(load, monkeypatch):
    monkeypatch.setattr(decoding, "MOST_BYTES", 1000)
    for content in (b"a,b\n" * 999, gzip.compress(b"a,b\n" * 999)):
        with pytest.raises(TooLargeError, match="limit"):
            load(content)


@given(
    st.lists(
        st.tuples(*[st.sampled_from(["0", "7", "007", "720575940612345678"])] * 2, st.integers(-3, 9)),
        min_size=1,
    )
)
def test_repeated_rows_add_up_like_a_plain_loop(load, wiring, rows):
    table = load("bodyId_pre,bodyId_post,roi,weight\n" + "".join(f"{a},{b},EB,{n}\n" for a, b, n in rows))
    totals = Counter()
    for pre, post, count in rows:
        totals.update({(pre, post): count} if count else {})
    assert wiring(table) == pytest.approx(dict(totals))
    assert table.n_synapses == sum(abs(count) for *_, count in rows)
    assert set(table.neurons.name) == {name for row in rows for name in row[:2]}


@pytest.mark.parametrize("oddity", ["", "\n", "# the second half\n"])
def test_a_long_codex_export_equals_pandas_and_keeps_its_line_numbers(load, wiring, oddity):
    rng = np.random.default_rng(0)
    pre, post = 720575940612345600 + rng.integers(60, size=(2, 6000))
    frame = pd.DataFrame(
        {"pre_root_id": pre, "post_root_id": post, "neuropil": "AL_R", "syn_count": 1 + post % 7}
    )
    frame["nt_type"] = np.where(pre % 3, "ACH", "GABA")
    lines = frame.to_csv(index=False).splitlines(keepends=True)
    lines.insert(5000, oddity)
    sums = frame.groupby(["pre_root_id", "post_root_id"])["syn_count"].sum()
    meant = {(str(a), str(b)): n if a % 3 else -n for (a, b), n in sums.items()}
    assert wiring(load("".join(lines), inhibitory="gaba")) == meant
    assert load("".join(lines)) == load("".join(lines), form="edges")
    assert {"007", "7"} < set(load("".join(lines) + "007,7,AL_R,1,ACH\n").neurons.name)
    with pytest.raises(InputError, match=f"line {6002 + bool(oddity)},"):
        load("".join(lines) + "1,2,AL_R,x,ACH\n")


@pytest.mark.parametrize(
    "last",
    ['1,2,"A,L",3,"ACH"', '"007",7,"AL",1,"ACH"', '1,2,"A\nL",3,"ACH"', '1,2,A"L,3,AC"H', '1,2,AL,3, "GABA"'],
)
def test_a_long_export_with_quotation_marks_equals_the_general_reader(load, last):
    rows = (f'{10**17 + k % 61},{10**17 + k % 59},"AL_R",{1 + k % 7},"ACH"\n' for k in range(3000))
    text = '"pre_root_id","post_root_id","neuropil","syn_count","nt_type"\n' + "".join(rows) + last
    assert load(text) == load(text, form="edges")


@settings(max_examples=40)
@given(
    st.lists(st.sampled_from(ODD_LINES), max_size=2),
    st.sampled_from(["pre,post,type,n\n", "A title\n\npre,post,type,n\n", ""]),
    st.sampled_from([",", "\t", ";"]),
    st.sampled_from(["\n", "\r\n"]),
)
def test_the_short_way_through_a_long_list_equals_the_general_one(load, monkeypatch, odd, header, mark, end):
    def outcome(**options):
        try:
            table = load(text.replace(",", mark).replace("\n", end), **options)
        except InputError as error:
            return str(error)
        return table, table.reading

    monkeypatch.setattr(coded, "_BYTES_PER_THREAD", 4000)
    rows = [f"AV{k % 31},AV{k % 29},{'gap' if k % 9 else 'chemical'},{1 + k % 7}\n" for k in range(1500)]
    text = header + "".join([*rows[:1400], *odd[:1], *rows[1400:], *odd[1:]])
    short = outcome()
    monkeypatch.setattr(long_lists, "_HEAD_BYTES", 10**9)
    assert short == outcome()


def test_fractions_are_strengths_and_signs_give_roles(load):
    table = load("a,b,0.25\na,b,0.5\nb,a,-2\n", weight=10 * pA, delay=3 * ms)
    assert table.to_frame().to_numpy().tolist() == [["a", "b", 1, 7.5, 3], ["b", "a", 1, -20, 3]]
    assert table.neurons.role.tolist() == ["excitatory", "inhibitory"]


def test_chemical_rows_are_taken_and_the_rest_is_told(load, wiring, caplog):
    text = "a,b,chemical,2\nb,c,Gap Junction,5\na,b,electrical,1\n"
    assert wiring(table := load(text)) == {("a", "b"): 2}
    assert table.n_neurons == 3
    assert 'left out 2 marked "electrical"' in caplog.text
    assert wiring(load(text, kind="electrical")) == {("b", "c"): 5, ("a", "b"): 1}
    assert wiring(load(text, kind="all")) == {("b", "c"): 5, ("a", "b"): 3}


def test_every_guess_can_be_overridden(load, wiring):
    text = "x,y,size,contacts\na,b,300,2\n"
    assert wiring(load(text, pre_column="y", post_column=1, count_column="Contacts")) == {("b", "a"): 2}
    assert load(text, values="strengths").n_synapses == 1
    assert wiring(load("one,other\na,b\n", header=True)) == {("a", "b"): 1}
    assert wiring(load("0 1\n0 0\n", rows="target")) == {("1", "0"): 1}
    assert wiring(load("0,8,9\n8,0,3\n", labels="both")) == {("8", "9"): 3}
    assert wiring(load("0 0 0 0 2\n1 0 0 0 0\n")) == {("pre_0", "post_4"): 2, ("pre_1", "post_0"): 1}


def test_a_sheet_is_chosen_by_content_name_or_number(tmp_path, wiring, caplog):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        pd.DataFrame({"About": ["Read me"]}).to_excel(book, sheet_name="notes", index=False)
        for name, count in (("larva", 1), ("adult", 2)):
            pd.DataFrame({"pre": [12], "post": ["007"], "n": [count]}).to_excel(
                book, sheet_name=name, startrow=3
            )
    assert wiring(SynapseTable.load(path)) == {("12", "007"): 1}
    assert 'Read the sheet "larva"' in caplog.text
    assert [SynapseTable.load(path, sheet=sheet).n_synapses for sheet in ("Adult", 3)] == [2, 2]


def test_a_second_file_gives_types_roles_and_positions(load, wiring, tmp_path, caplog):
    (cells := tmp_path / "cells.csv").write_text(
        "name,root_id,Cell Type,EI,x_nm,y_nm\nfirst,2,PV,I,1000,0\nsecond,1,touch,input,,\nthird,9,PV,i,0,0\n"
    )
    table = load("pre,post,n\n1,2,3\n2,3,4\n2,1,1\n", neurons=cells)
    assert table.neurons.to_frame().fillna(-1).to_numpy().tolist() == [
        ["2", "PV", "inhibitory", 1, 0],
        ["1", "touch", "input", -1, -1],
        ["9", "PV", "inhibitory", 0, 0],
        ["3", "untyped", "excitatory", -1, -1],
    ]
    assert wiring(table) == {("1", "2"): 3, ("2", "3"): -4}
    assert 'lacks 1 neuron ("3")' in caplog.text
    assert "1 connection onto input" in caplog.text
    for text, message in {"K\nK\nP": "does not name them", "name,type\nq,K": "none of the"}.items():
        cells.write_text(text)
        with pytest.raises(InputError, match=message):
            load(CLEAN, neurons=cells)


def test_names_match_across_files_however_their_accents_are_stored(load, tmp_path):
    (other := tmp_path / "other.csv").write_text("neuron,type,time_ms\nMu\u0308ller,glia,2\n", "utf-8")
    table = load(CLEAN, neurons=other)
    assert table.neurons.name[table.neurons.indices("glia")].tolist() == ["Müller"]
    assert Spikes.load(other, table.neurons) == Spikes.from_times(table.neurons, {"Müller": 2 * ms})


def test_a_list_of_types_may_end_each_line_with_a_delimiter(load, tmp_path):
    (types := tmp_path / "types.csv").write_text("K;\nP;\n")
    assert load("0 1\n0 0\n", neurons=types).neurons.type.tolist() == ["K", "P"]


def test_a_workbook_with_grouped_thousands_as_text_is_ambiguous(tmp_path):
    pd.DataFrame({"pre": ["a"], "post": ["b"], "n": ["1.200"]}).to_excel(path := tmp_path / "book.xlsx")
    with pytest.raises(InputError, match="may mean 1.2 or 1200.*--decimal"):
        SynapseTable.load(path)
    assert SynapseTable.load(path, decimal=",").n_synapses == 1200


def test_graphs_keep_lone_nodes_and_attributes(load, wiring):
    graph = nx.MultiGraph([("a", 7, {"weight": 2}), ("a", 7), (7, 7)])
    graph.add_node("lone", type="K", x=3.5, y=1)
    table = SynapseTable.load(graph)
    assert wiring(table) == {("a", "7"): 3, ("7", "a"): 3, ("7", "7"): 1}
    assert table.neurons.to_frame().iloc[2].tolist() == ["lone", "K", "excitatory", 3.5, 1]
    gml = (
        'graph [ directed 1 node [ id 0 label "007" ] node [ id 1 label "NA" ]'
        + " edge [ source 0 target 1 ]" * 2
    )
    assert wiring(load(gml + " ]")) == {("007", "NA"): 2}
    assert SynapseTable.load(nx.empty_graph(3)).n_neurons == 3


@pytest.mark.parametrize(
    ("name", "neurons", "connections", "synapses"),
    [
        ("celegans/aconnectome_white_1986_whole.csv", 309, 2386, 7943),
        ("celegans/herm_full_edgelist.csv", 448, 4681, 27019),
        ("celegans/witvliet_2020_8.xlsx", 219, 2186, 7970),
        ("drosophila/unmatched_full_edgelist.csv", 3013, 111243, 353859),
        ("drosophila/right_adjacency.csv", 213, 7536, 26371),
        ("sonata_9_cells", 19, 90, 659),
        ("sonata_9_cells/excvirt_cortex_edges.h5", 19, 90, 659),
        ("sonata_300_intfire", 300, 61560, 615600),
    ],
)
def test_real_connectomes_read_with_no_options(shared_data, name, neurons, connections, synapses):
    table = SynapseTable.load(shared_data / name)
    assert (table.n_neurons, table.n_connections, table.n_synapses) == (neurons, connections, synapses)


def test_sonata_types_give_roles_signs_and_delays(shared_data, tmp_path):
    table = SynapseTable.load(shared_data / "sonata_300_intfire")
    assert np.array_equal(table.weight_pA < 0, table.neurons.type[table.pre] == "LIF_inh")
    assert set(table.delay_ms) == {2}
    shutil.copytree(shared_data / "sonata_9_cells", tmp_path / "net")
    networks = {
        "nodes": [{"nodes_file": f"$NET/{name}_nodes.h5"} for name in ("cortex", "excvirt")],
        "edges": [{"edges_file": "$NET/excvirt_cortex_edges.h5"}],
    }
    config = {"manifest": {"$BASE": ".", "$NET": "$BASE/net"}, "networks": networks}
    (tmp_path / "circuit.json").write_text(json.dumps(config))
    table = SynapseTable.load(tmp_path / "circuit.json")
    assert set(table.neurons.role[table.pre]) == {"input"}
    assert table.n_synapses == 659


def test_the_worm_runs_in_brian2_from_its_file(shared_data):
    path = shared_data / "celegans/herm_full_edgelist.csv"
    worm = SynapseTable.load(path, input_neurons=["ASHL", "ASHR"], weight=2 * pA)
    spikes = simulate(worm, 100 * ms, Spikes.poisson(worm.neurons, 200 * Hz, 100 * ms))
    assert len(spikes.of("excitatory")) > 0


def test_ids_outgrow_the_first_hash_table(load, wiring, monkeypatch):
    monkeypatch.setattr(names, "_FIRST_BITS", 3)
    table = load("pre,post\n" + "".join(f"{k},{k + 1}\n" for k in range(99)))
    assert wiring(table) == {(str(k), str(k + 1)): 1 for k in range(99)}
