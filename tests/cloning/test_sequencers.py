"""Reads as sequencers write them: in pairs, with tails, and with UMIs in their names."""

import random
from collections import Counter
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from brian2wiring import InputError
from cloning import wiring_from_reads
from cloning.reads.names import find_umis
from tests.cloning.other_lab import OtherLab

FAULTS = Path(__file__).parent / "faults"
SPACER = "GTCAACTGGATTCGAGCATC"


def counts(found):
    return {(row.pre, row.post): row.count for row in found.table.to_frame().itertuples()}


def turned(read):
    return read[::-1].translate(str.maketrans("ACGT", "TGCA"))


def write(path, reads):
    path.write_text("".join(f"@{name}\n{read}\n+\n{'I' * len(read)}\n" for name, read in reads))
    return path


class Lab:
    """150 connections among 40 neurons. Each has 2 to 4 molecules, and each of those 3 reads."""

    def __init__(self, seed=0, lengths=(16, 16), ending=lambda draw: ""):
        self.draw = random.Random(seed)
        barcodes = {length: [self.dna(length) + ending(self.draw) for _ in range(40)] for length in lengths}
        pairs = self.draw.sample([(a, b) for a in barcodes[lengths[0]] for b in barcodes[lengths[1]]], 150)
        self.molecules = Counter({pair: self.draw.randint(2, 4) for pair in pairs})
        self.reads = [(*pair, self.dna(10)) for pair in self.molecules.elements()] * 3

    def dna(self, length):
        return "".join(self.draw.choices("ACGT", k=length))


@pytest.mark.parametrize("case", sorted(path.name for path in FAULTS.iterdir()))
def test_each_fault_gives_its_connections_and_molecules(case):
    truth = {(row.pre, row.post): row.count for row in pd.read_csv(FAULTS / case / "truth.csv").itertuples()}
    found = wiring_from_reads(FAULTS / case / "reads.fastq.gz", SPACER)
    assert counts(found) == truth
    assert f"layout {found.layout}, which 100.0% fit" in str(found)


# A molecule has 10 + 16 + 20 + 16 = 62 bases. The mates reach through it, overlap, or leave a gap.
@pytest.mark.parametrize("lengths", [(80, 80), (50, 50), (46, 36), (34, 34), (32, 24), (46, 16), (26, 16)])
@pytest.mark.parametrize("form", ["interleaved", "named", "beside"])
def test_mates_count_once_wherever_they_meet(tmp_path, lengths, form):
    lab, firsts, seconds = Lab(), [], []
    for k, (pre, post, umi) in enumerate(lab.reads):
        molecule = umi + pre + SPACER + post
        molecule = turned(molecule) if k % 2 and lengths[0] == lengths[1] else molecule
        firsts.append((f"M:{k} 1:N:0:ACGT", (molecule + "AGATCGGAAGAGCACACG")[: lengths[0]]))
        seconds.append((f"M:{k} 2:N:0:ACGT", (turned(molecule) + "AGATCGGAAGAGCGTCGT")[: lengths[1]]))
    if form == "interleaved":
        firsts = [read for pair in zip(firsts, seconds, strict=True) for read in pair]
    else:
        write(tmp_path / ("other.fq" if form == "named" else "run_R2_001.fq"), seconds)
    mates = tmp_path / "other.fq" if form == "named" else None
    found = wiring_from_reads(write(tmp_path / "run_R1_001.fq", firsts), SPACER, mates=mates)
    assert (counts(found), found.n_reads) == (lab.molecules, len(lab.reads))


def test_mates_with_errors_staggers_and_lost_partners_span_batches(tmp_path):
    lab, noise, reads = Lab(), OtherLab(), []
    noise.random = lab.draw
    for k, (pre, post, umi) in enumerate(lab.reads * 2):
        molecule = lab.dna(k % 5) + "CTAC" + umi + pre + SPACER + post + "GGATC"
        reads += [
            (f"r{k}/1", noise.misread(molecule[:55])),
            (f"r{k}/2", noise.misread(turned(molecule)[:55])),
        ]
    found = counts(wiring_from_reads(write(tmp_path / "r.fq", reads[:7] + reads[8:]), SPACER))
    assert found.keys() == lab.molecules.keys()
    assert sum(found.values()) == pytest.approx(lab.molecules.total(), rel=0.05)


def test_mates_that_cannot_be_paired_or_directed_are_refused(tmp_path):
    lab = Lab()
    ends = [(pre, turned(post))[:: 1 if k % 2 else -1] for k, (pre, post, _) in enumerate(lab.reads)]
    firsts, seconds = ([(f"r{k}/{m + 1}", pair[m]) for k, pair in enumerate(ends)] for m in (0, 1))
    first = write(tmp_path / "a.fq", firsts)
    for mates, cause in (
        (seconds, "source from target"),
        (seconds[::-1], "for its mate"),
        (seconds[1:], "number"),
    ):
        with pytest.raises(InputError, match=cause):
            wiring_from_reads(first, SPACER, mates=write(tmp_path / "b.fq", mates))
    with pytest.raises(InputError, match="count twice.*--mates"):
        wiring_from_reads(write(first, firsts + seconds), SPACER)


@pytest.mark.parametrize(
    ("header", "reads_per_count"),
    [
        ("r{k}_{umi}", 1),
        ("r{k}_ACGTACGT_{umi} 1:N:0:ATCACGAT", 1),
        ("M:{k}:r{umi}+r{umi} 1:N:0:ATCACGAT+GGTCAATC", 1),
        ("M:{k} 1:N:0:ATCACGAT+{umi}", 1),
        ("r{k} {umi} length=52", 1),
        ("r{k}:UMI_{umi} 1:N:0:1", 1),
        ("r{k}\tUB:Z:{umi}\tCB:Z:{other}", 1),
        ("r{k}\tCB:Z:{other}", 3),
        ("M:{k} 1:N:0:{index}", 3),
    ],
)
def test_a_umi_is_found_anywhere_in_the_name_but_an_index_is_none(tmp_path, header, reads_per_count):
    lab, noise = Lab(), OtherLab(substitutions=0.03, gaps=0)
    noise.random = lab.draw
    reads = [
        (header.format(k=k, umi=umi, other=lab.dna(16), index=noise.misread("ATCACGAT")), pre + SPACER + post)
        for k, (pre, post, umi) in enumerate(lab.reads)
    ]
    found = wiring_from_reads(write(tmp_path / "r.fq", reads), SPACER)
    assert counts(found) == {pair: reads_per_count * n for pair, n in lab.molecules.items()}


@settings(max_examples=25)
@given(
    st.integers(0, 99),
    st.sampled_from([(12, 12), (9, 30), (24, 10)]),
    st.sampled_from([(0, 0), (0, 6), (3, 12), (8, 40)]),
    st.sampled_from("AT"),
    st.booleans(),
)
def test_barcodes_are_cut_exactly_whatever_their_lengths_ends_and_tails(
    tmp_path, seed, lengths, tail, base, biased
):
    lab = Lab(seed, lengths, lambda draw: draw.choice("CCCCAG") if biased else "")
    reads = []
    for k, (pre, post, umi) in enumerate(lab.reads):
        rest = base * lab.draw.randint(*tail) + "CAGTGACGACAGCGACACGGATCC"
        reads.append((f"r{k}", umi + "GATT" + pre + SPACER + post + rest[:20]))
    assert counts(wiring_from_reads(write(tmp_path / "r.fq", reads), SPACER)) == lab.molecules


def test_the_indices_of_a_few_samples_in_a_short_file_are_no_umis():
    indices = ["GGGGGGGG+AGATCTCG"] * 6 + ["AACGCGAC+ATACTCTA", "TGGCGGAT+CTTCCGGC", "TAAAGTCA+TTCCATCT"]
    assert find_umis([f"M1:{k} 1:N:0:{index}" for k, index in enumerate(indices)]) is None


def test_two_molecules_whose_umis_are_two_errors_apart_stay_two(tmp_path):
    lab = Lab()
    pre, post, _ = lab.reads[0]
    alike = ["GCGGGGCCAT"] * 6 + ["GCGGTGCCAC"] * 3 + ["GTGGGGACAT"]
    rows = [row for row in lab.reads if row[:2] != (pre, post)] + [(pre, post, umi) for umi in alike]
    reads = [(f"r{k}_{umi}", one + SPACER + other) for k, (one, other, umi) in enumerate(rows)]
    assert counts(wiring_from_reads(write(tmp_path / "r.fq", reads), SPACER))[pre, post] == 2


def test_a_layout_that_few_reads_fit_stops_the_work_unless_it_is_stated(tmp_path):
    lab = Lab()
    reads = [(f"r{k}", pre + SPACER + post) for k, (pre, post, _) in enumerate(lab.reads[:450])]
    path = write(tmp_path / "r.fq", reads + [(f"x{k}", lab.dna(52)) for k in range(1800)])
    with pytest.raises(
        InputError, match=r"only 20\.\d% of the reads fit the inferred layout 16B S 16B.*--layout"
    ):
        wiring_from_reads(path, SPACER)
    assert wiring_from_reads(path, SPACER, layout="16B S 16B").share_fitting == pytest.approx(0.2, abs=0.01)
