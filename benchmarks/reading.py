"""Reading a Codex-shaped export beside ``pandas.read_csv``, and SONATA at 50 million connections.

Each measurement runs in a process of its own, so that its peak memory is its own.
"""

import json
import logging
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from brian2wiring import Neurons, SynapseTable

FLY_NEURONS = 139_000
ROWS = 5_000_000
#: As Codex exports it; with its text in quotation marks; and with names in place of ids.
FORMS = ("plain", "quoted", "named")


def write_codex(path: Path, rows: int, form: str = "plain") -> None:
    """18-digit ids in no order, and about 1.4 rows a pair, for different neuropils."""
    rng = np.random.default_rng(0)
    ids = 720575940600000000 + rng.choice(60_000_000, FLY_NEURONS, replace=False)
    pre, post = rng.integers(FLY_NEURONS, size=(2, int(1.3 * rows)))[
        :, rng.integers(int(1.3 * rows), size=rows)
    ]
    columns = {
        "pre_root_id": ids[pre],
        "post_root_id": ids[post],
        "neuropil": pa.array([f"NP{k}_R" for k in range(79)]).take(rng.integers(79, size=rows)),
        "syn_count": rng.geometric(0.15, rows),
        "nt_type": pa.array(["ACH", "GABA", "GLUT", "DA", "SER", "OCT"]).take(pre % 6),
    }
    if form == "named":
        names = pa.array([f"KC{k}_R" for k in range(FLY_NEURONS)])
        columns = {"source": names.take(pre), "target": names.take(post), "weight": columns["syn_count"]}
    quoting = "needed" if form == "quoted" else "none"
    with open(path, "wb") as file:
        file.write(",".join(columns).encode() + b"\n")
        csv.write_csv(pa.table(columns), file, csv.WriteOptions(include_header=False, quoting_style=quoting))


def large_table() -> SynapseTable:
    """200,000 neurons with 250 connections each, every one with a weight and a delay of its own."""
    rng, neurons, each = np.random.default_rng(0), 200_000, 250
    pre = np.repeat(np.arange(neurons, dtype=np.int32), each)
    post = (pre + np.tile(np.arange(1, each + 1, dtype=np.int32), neurons)) % neurons
    count = rng.integers(1, 9, len(pre), dtype=np.int32)
    return SynapseTable(Neurons(np.arange(neurons)), pre, post, count, *rng.random((2, len(pre))))


def measure(job: str, path: Path) -> dict[str, float]:
    """Seconds and peak GiB of one job, once the kernels are loaded."""
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        for form in FORMS:
            write_codex(small := Path(folder, "small.csv"), 5000, form)
            SynapseTable.load(small), pd.read_csv(small)
    jobs = {
        "pandas": pd.read_csv,
        "load": SynapseTable.load,
        "codex": lambda to: write_codex(to, ROWS, to.stem),
    }
    work = large_table().save if job == "save" else jobs[job]
    start, cpu = time.perf_counter(), time.process_time()
    work(path)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)
    return {"seconds": time.perf_counter() - start, "cpu": time.process_time() - cpu, "GiB": peak}


def apart(job: str, path: Path) -> dict[str, float]:
    """`measure`, in a new process."""
    return json.loads(subprocess.check_output([sys.executable, __file__, job, path]))


def best_of_three(job: str, path: Path) -> dict[str, float]:
    """The run that other work disturbed least."""
    return min((apart(job, path) for _ in range(3)), key=lambda cost: cost["seconds"])


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for form in FORMS:
            apart("codex", path := Path(folder, f"{form}.csv"))
            ours, theirs = best_of_three("load", path), best_of_three("pandas", path)
            print(
                f"{ROWS:,} rows, {form}: {ours['seconds']:.2f} s, peak {ours['GiB']:.2f} GiB. That is "
                f"{ours['seconds'] / theirs['seconds']:.2f}× the time of pandas.read_csv, and "
                f"{ours['cpu'] / theirs['cpu']:.2f}× its processor time.",
                flush=True,
            )
        for job in ("save", "load"):
            cost = apart(job, Path(folder, "large.h5"))
            print(
                f"SONATA, 50 million connections, {job}: {cost['seconds']:.1f} s, peak {cost['GiB']:.2f} GiB"
            )


if __name__ == "__main__":
    if len(sys.argv) == 3:
        print(json.dumps(measure(sys.argv[1], Path(sys.argv[2]))))
    else:
        main()
