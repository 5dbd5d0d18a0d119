import gzip
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from brian2wiring import InputError, SynapseTable
from cloning import Experiment, depth_curves, depth_figure, plot_read_counts, wiring_from_reads
from cloning.planning import precision_and_recall, rebuilt
from cloning.reads.files import ReadBatch
from cloning.reads.grouping import group
from cloning.reads.spacer import NO_SPACER, find_spacer
from cloning.reads.wiring import recover
from cloning.scaling import erdos_renyi, heavy_tailed
from tests.cloning import other_lab, plain
from tests.cloning.other_lab import SPACER, OtherLab

NETWORK = heavy_tailed(150, 500)
PERFECT = {"chimeras": 0, "substitutions": 0, "gaps": 0}
READ = f"@r\nAAAACCCC{SPACER}GGGGTTTA\n+\n{'I' * 32}\n"


def rows(sequences):
    return np.frombuffer("".join(sequences).encode(), np.uint8).reshape(len(sequences), -1)


def test_worm_comes_back_from_another_simulator(tmp_path, shared_data):
    worm = SynapseTable.load(shared_data / "celegans/aconnectome_white_1986_whole.csv")
    true_pairs = OtherLab().write(tmp_path / "reads.fastq.gz", worm)
    found = wiring_from_reads(tmp_path / "reads.fastq.gz", SPACER)
    assert min(other_lab.precision_and_recall(found.table, true_pairs)) > 0.99
    assert found.n_reads == 30 * 2386


@pytest.mark.parametrize(
    ("name", "lab", "layout", "umis"),
    [
        ("r.fa", OtherLab(length=20, reversed_share=1, unread=0.005), "20B S 20B", None),
        ("r.fq", OtherLab("{pre}" + SPACER + "{post}{umi}", chimeras=0.3), "30B S 30B 12U", "reads"),
        (
            "r.fq",
            OtherLab("{stagger}CTAC{umi}GATT{pre}AC" + SPACER + "{post}AGATCGG"),
            "12U 4X 30B 2X S 30B",
            "reads",
        ),
        ("r.fq", OtherLab(header="M1:7:{number}:{umi} 1:N:0:ACGTAC"), "30B S 30B", "names"),
        ("r.fasta.gz", OtherLab(header="r{number} RX:Z:{umi}"), "30B S 30B", "names"),
        ("r.fq", OtherLab(header="r{number}#ACGTAC/1", reversed_share=0), "30B S 30B", None),
    ],
)
def test_layout_is_inferred_and_molecules_are_counted(tmp_path, name, lab, layout, umis):
    true_pairs = lab.write(tmp_path / name, NETWORK)
    found = wiring_from_reads(tmp_path / name, SPACER.lower())
    assert (found.layout, found.umis) == (layout, umis)
    assert min(other_lab.precision_and_recall(found.table, true_pairs)) > 0.97
    assert found.table.count.mean() == pytest.approx(3 if umis else 28.5, rel=0.1)


@pytest.mark.parametrize("depth", [1, 4, 30])
def test_without_chimeras_only_barcodes_of_a_single_read_are_dropped(tmp_path, depth):
    OtherLab(depth=depth, spread=-1, **PERFECT).write(tmp_path / "r.fq", NETWORK)
    pairs = wiring_from_reads(tmp_path / "r.fq", SPACER).pairs
    of_barcode = pairs.melt("reads", ["pre", "post"]).groupby("value").reads.sum()
    assert pairs.reads.sum() == 500 * depth
    assert (pairs.kept | (pairs.pre.map(of_barcode) == 1) | (pairs.post.map(of_barcode) == 1)).all()


def test_barcodes_beyond_repair_do_not_become_neurons(tmp_path):
    true_pairs = OtherLab(chimeras=0, substitutions=0.03, gaps=0.003).write(tmp_path / "r.fq", NETWORK)
    assert (
        min(other_lab.precision_and_recall(wiring_from_reads(tmp_path / "r.fq", SPACER).table, true_pairs))
        > 0.99
    )


@pytest.mark.parametrize(
    "matrix", [[[1]], [[0, 1], [0, 0]], [[0, 1, 1], [0, 0, 1], [1, 0, 0]], np.eye(40, k=1)]
)
def test_few_barcodes_are_not_taken_for_flanks(tmp_path, matrix):
    true_pairs = OtherLab(chimeras=0).write(tmp_path / "r.fq", SynapseTable.from_matrix(matrix))
    assert other_lab.precision_and_recall(wiring_from_reads(tmp_path / "r.fq", SPACER).table, true_pairs) == (
        1,
        1,
    )


def test_every_read_is_accounted_for(tmp_path):
    one, other = "ACGGTCATTGCAGTCCATGA", "TTGACGATACCGGAGATCTC"
    reads = [one + SPACER + other] * 9 + [other + SPACER + one, one + other, one + SPACER + "TT"]
    reads += ["N" * 20 + SPACER + other, one + SPACER + "TGACCTAGTGCAATCG" + other]
    (path := tmp_path / "r.fa").write_text("".join(f">r\n{read}\n" for read in reads))
    found = wiring_from_reads(path, SPACER, layout="20b s 20b", min_reads=2)
    assert found.table.to_frame()[["pre", "post", "count"]].to_numpy().tolist() == [[one, other, 9]]
    assert list(found.fates.values()) == [9, 2, 0, 1, 1, 0, 1]
    assert "1 pairs kept" in str(plot_read_counts(found).get_legend_handles_labels())


@given(
    st.text("ACGTN", max_size=12),
    st.lists(st.sampled_from(["", "A", "CG", *[None] * 14]), min_size=16, max_size=16),
)
def test_spacer_is_found_with_its_edit_distance(flank, changes):
    read = (
        flank
        + "".join(base if new is None else new for base, new in zip(SPACER, changes, strict=True))
        + flank
    )
    least = min(plain.edit_distance(SPACER, read[i:j]) for j in range(len(read) + 1) for i in range(j + 1))
    match = find_spacer(ReadBatch(rows([read])[0], np.array([0, len(read)]), [""]), SPACER)
    assert match.strand[0] == (0 if least <= 3 else NO_SPACER)
    assert least > 3 or match.errors[0] == least == plain.edit_distance(
        SPACER, read[match.start[0] : match.stop[0]]
    )


@given(
    st.text("ACG", min_size=9, max_size=9),
    st.integers(0, 8),
    st.integers(0, 8),
    st.text("ACG", max_size=2),
    st.integers(0, 3),
)
def test_two_sequences_join_within_their_edit_distance(one, lost, gained, ending, distance):
    other = one[:lost] + one[lost + 1 :]
    other = (other[:gained] + "A" + other[gained:])[: 9 - len(ending)] + ending
    joined = group(rows([one, other]), np.array([9, 1]), distance)[1] == 0
    assert joined == (plain.edit_distance(one, other) <= distance)


@pytest.mark.parametrize("distance", [1, 3])
def test_groups_are_those_of_the_directional_method(tmp_path, distance):
    lab = OtherLab("{pre}", depth=8, substitutions=0.02, gaps=0, reversed_share=0)
    lab.write(tmp_path / "r.fq", NETWORK)
    counts = Counter((tmp_path / "r.fq").read_text().split()[1::4])
    heads = group(rows(list(counts)), np.array(list(counts.values())), distance)
    assert heads.tolist() == plain.directional_heads(
        rows(list(counts)), np.array(list(counts.values())), distance
    )


@pytest.mark.parametrize(
    "text", ["\ufeff" + 2 * READ, (2 * READ).replace("\n", "\r\n") + "\r\n\n", "\n" + (2 * READ).strip()]
)
def test_fastq_opens_however_it_was_saved(tmp_path, text):
    (tmp_path / "r.txt").write_bytes(text.encode())
    assert wiring_from_reads(tmp_path / "r.txt", SPACER).table.count.tolist() == [2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (READ + READ[:-9], "line 8: Length of sequence and qualities"),
        (READ + READ[:20], "line 6: Premature end"),
        (READ + READ.replace("+\n", "") + READ, "line 7: .* start with '\\+'"),
        (READ + READ.replace("CCCC", "CC3C"), 'line 6: the read holds "3"'),
        (">a\nACGT\nAC\n>b\nAC*T\n", 'line 5: the read holds "\\*"'),
        (READ + READ.replace("@r", "@é"), "line 5: .* not ASCII"),
        ("pre,post\n", "line 1 is"),
        ("", "no reads"),
        (READ.replace(SPACER, "A" * 16), "only 0.0% .* hold the spacer"),
        (gzip.compress(READ.encode() * 5000)[:-30], r"line \d{5} .* cut short"),
    ],
    ids=range(10),
)
def test_damage_is_named_with_its_line(tmp_path, content, message):
    (tmp_path / "r.fq").write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(InputError, match=f"r.fq: .*{message}"):
        wiring_from_reads(tmp_path / "r.fq", SPACER)


def test_flawless_experiment_gives_the_network_back():
    table = erdos_renyi(30, 0.2).replace(count=np.arange(180) % 4 + 1, weight_pA=-3)
    library = Experiment(depth=60, unevenness=0, **PERFECT).library(table)
    assert rebuilt(recover(library.batches(), library.experiment.spacer).table, library) == table


def test_each_flaw_of_the_experiment_has_its_rate():
    table = erdos_renyi(400, 0.02)

    def sequenced(**flaw):
        library = Experiment(**{"depth": 10, "unevenness": 0} | PERFECT | flaw).library(table)
        found = recover(library.batches(), "GTCAACTGGA", library.experiment.layout, min_reads=1, umis=False)
        return found, *precision_and_recall(found.table, library)

    assert sequenced(unformed=0.3)[1:] == pytest.approx((1, 0.7), abs=0.02)
    assert sequenced(chimeras=0.1)[1:] == pytest.approx((0.51, 1), abs=0.02)
    assert sequenced(double_barcodes=0.4)[2] == pytest.approx(0.8**2, abs=0.04)
    assert sequenced(shared_barcodes=0.2)[0].table.n_neurons == pytest.approx(320, abs=20)
    assert np.log(sequenced(depth=60, unevenness=0.6)[0].table.count).std() == pytest.approx(0.62, abs=0.03)
    clean, wrong, gapped = (
        next(Experiment(**PERFECT | flaw).library(table).batches())
        for flaw in ({}, {"substitutions": 0.02}, {"gaps": 0.002})
    )
    assert (clean.bases != wrong.bases).mean() == pytest.approx(0.02, rel=0.05)
    assert np.diff(gapped.starts).var() == pytest.approx(82 * 0.002, rel=0.15)


def test_curves_rise_with_depth_and_length():
    curves = depth_curves(NETWORK, depths=[20, 1], barcode_lengths=[4, 30], score=lambda t: t.n_connections)
    shallow_short, deep_short, shallow, deep = curves.recall
    assert shallow_short < shallow < 0.7 < 0.97 < deep
    assert deep_short < 0.7
    assert (curves.score >= 500 * curves.recall - 1e-9).all()
    assert len(depth_figure(curves).axes) == 3
