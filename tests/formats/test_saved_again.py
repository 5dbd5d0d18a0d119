"""Files as they come back from a spreadsheet or an editor: each gives the same table or says why not."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from brian2wiring import InputError, SynapseTable

STORED = Path(__file__).parents[1] / "samples" / "network-3"


@pytest.fixture
def edited(tmp_path):
    """The stored folder, with one file changed."""

    def run(name, change):
        shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
        (tmp_path / name).write_text(change((STORED / name).read_text()), encoding="utf-8")
        return SynapseTable.load(tmp_path)

    return run


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("synapses.csv", "synapse.sign", "SYNAPSE.SIGN"),
        ("synapses.csv", "-1", "-1.0"),
        ("synapses.csv", "-1", "−1"),
        ("neurons.csv", "input.scaling_current_pA", "Input Scaling Current (pA)"),
        ("gap_junctions.csv", ",", ";"),
        ("drives.csv", "jump_mV", "Jump (mV)"),
    ],
)
def test_a_folder_keeps_its_signs_currents_junctions_and_drives(edited, name, old, new):
    assert edited(name, lambda text: text.replace(old, new)) == SynapseTable.load(STORED)


def test_what_a_folder_has_lost_is_told(edited, caplog):
    edited("synapses.csv", lambda text: "\n".join(line.rpartition(",")[0] for line in text.splitlines()))
    assert 'with the columns "synapse.sign", but lacks them' in caplog.text
    edited("network.toml", lambda text: "")
    assert "It is empty" in caplog.text
    with pytest.raises(InputError, match='line 3, column "synapse.sign" is "-0.5"'):
        edited("synapses.csv", lambda text: text.replace("-1", "-0.5"))
    with pytest.raises(InputError, match='line 2, column "x_um" is "inf"'):
        edited("neurons.csv", lambda text: text.replace(",10,", ",inf,"))


@pytest.mark.parametrize("cell", ["#DIV/0!", "n/a", "about 2", "17", "0"])
def test_a_faulty_cell_in_an_index_is_blamed_and_the_order_of_rows_is_not_taken_instead(cell):
    cells = pd.DataFrame({"idx": ["0", "3", cell, "1"], "type": [*"adcb"]})
    with pytest.raises(InputError, match='column "idx".*--id-column'):
        SynapseTable.load(np.eye(4), neurons=cells)


def test_an_index_that_a_filter_has_left_means_the_order_of_rows():
    cells = pd.DataFrame({"index": [0, 1, 3, 7], "type": [*"abcd"]})
    assert SynapseTable.load(np.eye(4), neurons=cells).neurons.type.tolist() == [*"abcd"]


def test_a_comma_before_a_space_is_no_decimal_mark(load, wiring):
    assert wiring(load("0, 0.5, 0\n0, 0, 12.5\n-2.5, 0, 0\n")) == {
        ("0", "1"): 0.5,
        ("1", "2"): 12.5,
        ("2", "0"): -2.5,
    }


def test_kinds_of_synapse_do_not_stand_in_for_a_missing_column_of_neurons(load):
    with pytest.raises(InputError, match="lacks a column of pre neurons"):
        load("post,type,count\nAVAR,chemical,3\nRIS,electrical,2\n")


def test_a_name_with_a_final_period_is_pointed_out(load, caplog):
    load("pre,post\nAVA,RIS.\nRIS,AVA\n")
    assert "look alike" in caplog.text


def test_names_with_a_quotation_mark_do_not_hide_the_delimiter(load, wiring):
    rows = '"a""","b""",1\n"b""","a""",2\n"a""","a""",3\n'
    assert wiring(load(f"pre,post,count\n{rows}")) == {('a"', 'b"'): 1, ('b"', 'a"'): 2, ('a"', 'a"'): 3}
