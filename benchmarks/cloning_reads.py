"""How well and how fast reads become wiring.

python -m benchmarks.cloning_reads accuracy WORM   from the tests' simulator and from the product's
python -m benchmarks.cloning_reads groups WORM     our groups of barcodes beside those of UMI-tools
python -m benchmarks.cloning_reads speed           one and ten million reads, beside dnaio reading them alone

WORM is aconnectome_white_1986_whole.csv, which is published in openworm/c302 on GitHub.
"""

import argparse
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import dnaio
import numpy as np

from brian2wiring import SynapseTable
from cloning import Experiment, planning, wiring_from_reads
from cloning.reads.grouping import group
from cloning.scaling import heavy_tailed
from tests.cloning import other_lab
from tests.cloning.other_lab import SPACER, OtherLab

WITH_UMI = "{stagger}ACACGACGCTCT{umi}TTGA{pre}" + SPACER + "{post}AGATCGGAAGAGC"
LABS = {
    "log-normal 0.5": OtherLab(),
    "gamma of shape 2": OtherLab(spread=-2),
    "log-normal 0.8": OtherLab(spread=0.8),
    "log-normal 1": OtherLab(spread=1),
    "log-normal 0.8, flanks and UMIs": OtherLab(WITH_UMI, spread=0.8),
    "log-normal 0.5, 30% chimeras": OtherLab(chimeras=0.3),
}


def accuracy(path, worm):
    for name, lab in LABS.items():
        true_pairs = lab.write(path, worm)
        found = wiring_from_reads(path, SPACER)
        print(
            name,
            "precision {:.1%}, recall {:.1%}".format(
                *other_lab.precision_and_recall(found.table, true_pairs)
            ),
        )
        true = np.array([pair in true_pairs for pair in zip(found.pairs.pre, found.pairs.post, strict=True)])
        kept = found.pairs.reads.to_numpy() >= np.arange(1, 10)[:, None]
        best = ((kept & true).sum(axis=1) / np.maximum(kept.sum(axis=1), len(true_pairs))).max()
        print(
            f"  thresholds {found.min_reads}; the lower of the two, at the best single threshold: {best:.1%}"
        )
    for umi_length in (12, 0):
        library = Experiment(umi_length=umi_length, spacer=SPACER).library(worm)
        library.save(path)
        shares = planning.precision_and_recall(wiring_from_reads(path, SPACER).table, library)
        print("sequence, UMIs of {}: precision {:.1%}, recall {:.1%}".format(umi_length, *shares))


def groups(path, worm):
    """UMI-tools only groups barcodes that are handed to it. We convert the file, and at first compile."""
    from umi_tools import UMIClusterer

    lab = OtherLab("{pre}" + SPACER + "{post}", gaps=0, reversed_share=0)
    for network in (heavy_tailed(50, 100), worm, heavy_tailed(500, 7000)):
        lab.write(path, network)
        reads = path.read_bytes().split()[1::4]
        counted = Counter(barcode for read in reads for barcode in (read[:30], read[-30:]))
        started = time.process_time()
        theirs = {each: members[0] for members in UMIClusterer()(counted, 3) for each in members}
        grouped = time.process_time()
        wiring_from_reads(path, SPACER)
        our_seconds, barcodes = time.process_time() - grouped, list(counted)
        rows = np.frombuffer(b"".join(barcodes), np.uint8).reshape(len(barcodes), -1)
        heads = group(rows, np.array(list(counted.values())), 3)
        same = sum(theirs[barcode] == barcodes[head] for barcode, head in zip(barcodes, heads, strict=True))
        print(
            f"{len(reads):,} reads: {same:,} of {len(barcodes):,} distinct barcodes are in the same group. "
            f"UMI-tools takes {grouped - started:.1f} s, and we take {our_seconds:.1f} s.",
            flush=True,
        )


def memory_mib(kind):
    """As Linux gives it: VmRSS is the present size, and VmHWM the peak."""
    return int(Path("/proc/self/status").read_text().split(kind + ":")[1].split()[0]) / 1024


def converted(path, warm_up):
    wiring_from_reads(warm_up, SPACER)
    started = time.process_time()
    with dnaio.open(path) as reads:
        n_reads = sum(1 for _ in reads)
    read, before = time.process_time(), memory_mib("VmRSS")
    found = wiring_from_reads(path, SPACER)
    seconds = time.process_time() - read
    print(
        f"{n_reads:,} reads: {seconds:.1f} s, {seconds / (read - started):.0f}× dnaio's time, "
        f"{memory_mib('VmHWM') - before:.0f} MiB more memory, {found.table}",
        flush=True,
    )
    return seconds


def speed(path):
    Experiment(spacer=SPACER).library(heavy_tailed(50, 100)).save(warm_up := path.with_stem("small"))

    def measured(n_reads, n_pairs, **errors):
        experiment = Experiment(depth=n_reads / n_pairs, spacer=SPACER, **errors)
        experiment.library(heavy_tailed(n_pairs // 20, n_pairs)).save(path)
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            return fresh.submit(converted, path, warm_up).result()

    print("30 reads a pair, so that the network grows with the reads:")
    small, large = (measured(n_reads, n_reads // 30) for n_reads in (10**6, 10**7))
    print(f"Ten times the reads take {large / small:.1f}× the time.\nOne network without errors:")
    for n_reads in (500_000, 5_000_000):
        measured(n_reads, 5000, substitutions=0, gaps=0, chimeras=0)


if __name__ == "__main__":
    benchmarks = {each.__name__: each for each in (accuracy, groups, speed)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("benchmark", choices=benchmarks)
    parser.add_argument("worm", nargs="?")
    given = parser.parse_args()
    if (given.worm is None) != (given.benchmark == "speed"):
        parser.error("accuracy and groups need the worm's file, and speed takes none")
    data = [SynapseTable.load(given.worm)] if given.worm else []
    with TemporaryDirectory() as folder:
        benchmarks[given.benchmark](Path(folder, "reads.fastq"), *data)
