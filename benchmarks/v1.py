"""Imports, samples and runs the Allen Institute's wiring of mouse V1 with the plain commands.

    python benchmarks/v1.py DATA_FOLDER OUTPUT_FOLDER [--grid 21x21]

The data are pmax_matrix_v1dd.csv of AllenInstitute/biorealistic-v1-model on GitHub, with that model's numbers
of cells as types.csv and its widths as sigma.csv, in the forms that `brian2wiring import` takes.
Each command runs in a process of its own, so that its peak memory is its own.
"""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd


def run(*arguments):
    started = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-m", "brian2wiring_cli", *map(str, arguments)])
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{arguments[0]} failed.")
    wall, cpu = time.perf_counter() - started, usage.ru_utime + usage.ru_stime
    peak_gib = usage.ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)
    print(
        f"    {arguments[0]}: {wall:.1f} s wall, {cpu:.1f} s CPU, {peak_gib:.2f} GiB at the peak", flush=True
    )


def report_activity(path):
    spikes = pd.read_csv(path)
    kind = spikes.neuron.str.rpartition("_")[0]
    print("Spikes in each 20 ms:", np.histogram(spikes.time_ms[kind != "drive"], 10, (0, 200))[0].tolist())
    print("Spikes by type:", kind.value_counts().to_dict())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("--grid", default="21x21")
    given = parser.parse_args()
    skeleton, network, spikes = (given.output / name for name in ("v1.toml", "v1.h5", "spikes.csv"))
    tables = ["--types", given.data / "types.csv", "--sigma", given.data / "sigma.csv"]
    run("import", given.data / "pmax_matrix_v1dd.csv", *tables, "--drive", "L4_Exc", "-o", skeleton)
    run("sample", skeleton, "--grid", given.grid, "-o", network)
    run("simulate", network, "--duration", "200ms", "--rate", "20Hz", "-o", spikes)
    run("plot", spikes, "--network", network, "-o", given.output / "raster.png")
    report_activity(spikes)

    small, outputs = given.output / "small.h5", [given.output / f"{name}.csv" for name in ("numpy", "batch")]
    run("sample", skeleton, "--grid", "5x5", "-o", small)
    for path in outputs:
        run("simulate", small, "--duration", "200ms", "--rate", "20Hz", "--device", path.stem, "-o", path)
    reference, batch = (set(path.read_text().splitlines()[1:]) for path in outputs)
    print(f"At 5×5, Brian2 gives {len(reference):,} spikes; {len(reference ^ batch)} differ on batch.")


if __name__ == "__main__":
    main()
