"""A list of neurons is joined with the wiring by evidence, and columns are known by their values."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from brian2wiring import InputError, SynapseTable
from tests.formats.test_faults import fault, pairs

RING = np.roll(np.diag([1, 2, 3, 4]), 1, axis=1)


def by_type(table):
    types = table.neurons.type
    rows = zip(types[table.pre], types[table.post], table.count * table.weight_pA, strict=True)
    return {(pre, post): total for pre, post, total in rows}


def test_an_index_column_places_the_rows_of_the_list_in_the_matrix(caplog):
    table = fault("matrix-index-column/w.npz", neurons="cells.csv")
    assert by_type(table) == pairs("relay clock -5, clock touch 2, touch motor 7, motor relay 1")
    assert table.neurons.name.tolist() == ["8801", "8802", "8803", "8804"]
    assert 'the column "idx" (4 of 4 neurons)' in caplog.text


def test_ids_that_overlap_the_row_numbers_are_not_taken_for_them(wiring):
    table = fault("matrix-ids-overlap/w.npz", neurons="cells.csv")
    assert (table.n_neurons, wiring(table)) == (4, pairs("2 3 -5, 3 41 2, 41 57 7, 57 2 -1"))
    table = SynapseTable.load(RING, neurons=pd.DataFrame({"bodyId": [2, 3, 41, 57], "type": [*"abcd"]}))
    assert wiring(table) == pairs("2 3 1, 3 41 2, 41 57 3, 57 2 4")


def test_names_and_types_beside_an_index_are_taken_and_other_columns_are_named(wiring, caplog):
    table = fault("names-beside-index/edges.csv", neurons="nodes.csv")
    assert wiring(table) == pairs("KA KB 3, KA KC 10, KC KB 1")
    assert table.neurons.type.tolist() == ["FEELERS", "MOVERS", "LINKERS"]
    assert 'Kept "index", "node_subtype" as further columns' in caplog.text


@given(
    st.permutations(range(4)),
    st.sampled_from(["idx", "index", "matrix_index", "Row"]),
    st.integers(0, 1),
    st.sampled_from([[2, 3, 41, 57], [1, 2, 3, 4], [10**17 + k for k in range(4)]]),
    st.booleans(),
)
def test_every_neuron_gets_its_own_type_however_the_list_is_ordered(
    load, order, header, first, ids, as_edges
):
    cells = pd.DataFrame({"root_id": ids, "cell_type": [*"abcd"], header: np.arange(4) + first}).iloc[order]
    edges = "pre,post,n\n" + "".join(f"{ids[k]},{ids[(k + 1) % 4]},{k + 1}\n" for k in range(4))
    cells = cells.reset_index(drop=True)
    table = load(edges, neurons=cells) if as_edges else SynapseTable.load(RING, neurons=cells)
    assert by_type(table) == pairs("a b 1, b c 2, c d 3, d a 4")


@pytest.mark.parametrize(
    ("source", "columns", "chosen", "meant"),
    [
        (RING, {"idx": [1, 0, 2, 3], "index": [0, 1, 2, 3]}, "idx", "b a 1, a c 2, c d 3, d b 4"),
        (RING, {"rank": [1, 0, 2, 3]}, "none", "a b 1, b c 2, c d 3, d a 4"),
        ("pre,post\n7,8\n9,7\n", {"old_id": [7, 8, 9, 5], "new_id": [8, 9, 7, 6]}, 2, "c a 1, b c 1"),
        ("pre,post\n0,1\n2,3\n3,4\n", {"id": [1, 2, 3, 4, 5]}, "none", "a b 1, c d 1, d e 1"),
    ],
)
def test_two_joins_that_disagree_are_refused_until_one_is_named(load, source, columns, chosen, meant):
    cells = pd.DataFrame(columns)
    cells["type"] = [*"abcde"][: len(cells)]
    read = load if isinstance(source, str) else SynapseTable.load
    with pytest.raises(InputError, match="the two disagree.*--id-column"):
        read(source, neurons=cells)
    assert by_type(read(source, neurons=cells, id_column=chosen)) == pairs(meant)


def test_a_poor_match_is_refused_but_a_list_of_a_few_neurons_is_not(load):
    edges = "pre,post\n" + "".join(f"{k},{k + 1}\n" for k in range(100, 119))
    cells = pd.DataFrame({"root_id": range(115, 135), "type": "a"})
    with pytest.raises(InputError, match=r'"root_id" \(5 of 20 neurons\).*--id-column'):
        load(edges, neurons=cells)
    assert load(edges, neurons=cells, id_column="root_id").n_neurons == 35
    assert len(load(edges, neurons=cells[:5]).neurons.indices("a")) == 5
    with pytest.raises(InputError, match="3 rows for 4 neurons.*--id-column"):
        SynapseTable.load(RING, neurons=pd.DataFrame({"bodyId": [2, 3, 41], "type": "a"}))


def test_a_column_of_labels_that_all_differ_names_the_neurons(tmp_path, caplog):
    names = [f"AV{k}" for k in range(30)]
    (path := tmp_path / "labels.csv").write_text("\n".join(names))
    assert SynapseTable.load(np.eye(30), neurons=path).neurons.name.tolist() == names
    assert "are the neurons' names" in caplog.text
    path.write_text("\n".join(names[:15] * 2))
    assert SynapseTable.load(np.eye(30), neurons=path).neurons.name[29] == "29"


def test_transmitters_are_known_by_their_values(load, wiring):
    table = fault("transmitter-header-unknown/edges.csv", neurons="meta.csv", inhibitory=["GABA", "GLUT"])
    assert by_type(table) == pairs("P Q -3, Q R 2, R S -5, S Q 1")
    edges = "pre,post,roi,n,post_chem,chem\na,b,EB,2,gaba,ACh\nb,a,EB,3,ach,GABA (unc-25)\n"
    assert wiring(load(edges, inhibitory="GABA")) == pairs("a b 2, b a -3")
    with pytest.raises(InputError, match="no column.*holds transmitters"):
        load("pre,post\na,b\n", inhibitory="GABA")


def test_units_are_known_from_headers_and_from_cells(load):
    cells = pd.DataFrame({"name": ["a", "b"], "X (microns)": [1, 2], "y in nanometres": [500, 0]})
    table = load("pre,post,weight,delay\na,b,20 pA,2 ms\nb,a,-0.1nA,0.004 s\n", neurons=cells)
    assert (table.weight_pA.tolist(), table.delay_ms.tolist()) == ([20, -100], [2, 4])
    assert (table.neurons.x_um.tolist(), table.neurons.y_um.tolist()) == ([1, 2], [0.5, 0])
    assert load("pre,post,Delay [microseconds]\na,b,500\n").delay_ms.tolist() == [0.5]
    with pytest.raises(InputError, match='line 3, column "delay" is "3", but it needs a unit'):
        load("pre,post,delay\na,b,2 s\nb,a,3\n")


def test_the_command_takes_the_column_of_ids(cli):
    Path("w.csv").write_text("pre,post\n1,2\n")
    Path("cells.csv").write_text("a_id,b_id,type\n1,2,P\n2,1,Q\n")
    assert "--id-column" in cli("info", "w.csv", "--neurons", "cells.csv", status=2).stderr
    assert (
        cli("info", "w.csv", "--neurons", "cells.csv", "--id-column", "b_id", "--json").json["neurons"] == 2
    )


@pytest.mark.parametrize("title", ["", "Type,Cook 2019\n\n"])
@pytest.mark.parametrize("cell", ["X", "group", "sign"])
def test_a_cell_that_looks_like_a_header_is_not_taken_for_one(tmp_path, title, cell):
    (path := tmp_path / "cells.csv").write_text(f"{title}Neuron,Lineage,Side\na,{cell},L\nb,AB,R\nc,MS,L\n")
    table = SynapseTable.load(pd.DataFrame({"pre": ["a", "b"], "post": ["b", "c"]}), neurons=path)
    assert table.neurons.name.tolist() == ["a", "b", "c"]
    assert table.neurons.extra["Lineage"].tolist() == [cell, "AB", "MS"]
