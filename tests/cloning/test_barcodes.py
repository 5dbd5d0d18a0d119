import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from brian2wiring import InputError, Neurons, SynapseTable
from cloning import BarcodePairs
from cloning.barcodes import SPACER

SAMPLE = Path(__file__).parents[1] / "samples" / "barcodes-1.fasta"


def loaded(tmp_path, text, **options):
    (path := tmp_path / "pairs.fasta").write_bytes(text.encode())
    return BarcodePairs.load(path, **options).to_table()


@pytest.mark.parametrize("name", ["pairs.fasta", "pairs.fa.gz"])
def test_everything_travels_through_fasta(tmp_path, awkward, name):
    pairs = BarcodePairs.from_table(awkward)
    pairs.save(tmp_path / name)
    again = BarcodePairs.load(tmp_path / name)
    assert again.to_table() == awkward
    assert again.sequences.tolist() == pairs.sequences.tolist()


@given(st.lists(st.text("a1 %=>;#+/\\\n\r\t\0\ufeffé神"), unique=True, max_size=4))
def test_any_names_and_no_connections_survive(tmp_path, names):
    table = SynapseTable(Neurons(names), [], [])
    BarcodePairs.from_table(table).save(tmp_path / "pairs.fasta")
    assert BarcodePairs.load(tmp_path / "pairs.fasta").to_table() == table


def test_each_pair_reads_barcode_spacer_barcode(tmp_path, awkward):
    pairs = BarcodePairs.from_table(awkward)
    pairs.save(tmp_path / "pairs.fasta")
    reads = re.findall(r">pair_\d+ count=(\d+) .*\n([ACGT]+)\n", (tmp_path / "pairs.fasta").read_text())
    dna, rows = pairs.sequences.astype(str), zip(awkward.pre, awkward.post, awkward.count, strict=True)
    assert reads == [(str(count), dna[pre] + SPACER + dna[post]) for pre, post, count in rows]


def test_barcodes_are_unique_and_depend_on_the_seed():
    table = SynapseTable(Neurons(range(50_000)), [], [])
    first, second = (set(BarcodePairs.from_table(table, seed).sequences) for seed in (0, 1))
    assert len(first) == len(second) == 50_000
    assert len(first & second) < 5


def test_sample_of_format_1_opens_however_it_was_saved(tmp_path):
    text = SAMPLE.read_text()
    wrapped = re.sub(r"(?m)^[ACGT]+$", lambda read: f"{read[0][:4]}\n{read[0][4:]} \n".lower(), text)
    for variant in (text, "\ufeff" + text.replace("\n", "\r\n"), wrapped):
        table = loaded(tmp_path, variant)
        assert table.to_frame().to_numpy().tolist() == [
            ["touch", "AVA", 5, 20, 0],
            ["AVA", "AVB", 2, -7.5, 2],
        ]
        assert list(table.neurons.role) == ["input", "inhibitory", "output", "excitatory"]


def test_bare_reads_of_either_strand_add_up(tmp_path):
    table = loaded(tmp_path, ">r1\nAAGGTCC\n>r2 other strand\nGGACCTT\n>r3\nCCGGTAT\n", spacer="ggt")
    assert table.to_frame()[["pre", "post", "count"]].to_numpy().tolist() == [
        ["AA", "CC", 2],
        ["CC", "AT", 1],
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format=1", "format=99", "Upgrade"),
        ("pairs=2", "pairs=3", "announces"),
        ("pairs=2", "about=%7B", "about= is damaged"),
        ("count=5", "count=5.5", "line 11: count"),
        ("weight_pA=-7.5", "weight_pA=-7,5", "line 13: weight_pA"),
        (f"\n{SPACER}\n", "\nGGT\n", "line 11: .* around the spacer"),
        (f"\n{SPACER}\n", "\nGATC\n", "cannot tell a direction"),
        (f"\n{SPACER}\n", "\nGGN\n", 'holds "N"'),
        (f"\n{SPACER}\n", "\n", "no sequence"),
        (">brian2wiring", "pre,post", "line 1 is"),
        (">barcode_3", ">brian2wiring", "second network"),
        ("name=AVB", "name=AVA", "Two neurons"),
    ],
)
def test_damage_is_named_with_its_place(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"pairs.fasta.*{message}"):
        loaded(tmp_path, SAMPLE.read_text().replace(old, new))


@pytest.mark.parametrize(
    ("text", "message"), [("\n", "no record"), (">barcode_0\nAC\n>barcode_1\nAC", "two neurons one barcode")]
)
def test_file_without_a_network_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        loaded(tmp_path, text)
