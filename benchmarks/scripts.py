"""Brian2's network examples on our device: whether they run, what they give, and how fast.

    python benchmarks/scripts.py EXAMPLES run|check|time|start [--threads N] [--only TEXT ...]

EXAMPLES is the folder ``examples`` of Brian2's repository, brian-team/brian2 on GitHub.

run     Runs each script whole, with fallback=False.
check   Compares with the NumPy target, for as long as that gets in a few seconds.
time    Times the run loop beside C++ standalone, in float64, for as long as standalone gets in a few seconds.
start   Times CUBA from the start of Python to the result, on an empty cache and again.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

LEFT_OUT = {"Diehl_Cook_2015": "needs a download", "float_32_64_benchmark": "times Brian2's own devices"}
NOT_TIMED = {
    "Spreizer_et_al_2019": "standalone compiles a file for each of its thousands of calls of connect"
}
LONG_ENOUGH, UNLIMITED = 0.5, 1e6


def network_examples(folder):
    for path in sorted(folder.rglob("*.py")):
        text = path.read_text()
        simulates = "Synapses(" in text and re.search(r"\brun\(", text)
        if simulates and "SpatialNeuron" not in text and path.stem not in LEFT_OUT:
            yield path


def outcome(script, mode, threads, limit, durations=(), environment=None):
    """What `one_script` stored. A failure raises the last line that it printed."""
    command = [sys.executable, Path(__file__).with_name("one_script.py").resolve(), script.resolve()]
    with tempfile.TemporaryDirectory() as folder:
        for data in (each for each in script.parent.iterdir() if each.is_file() and each.suffix != ".py"):
            shutil.copy(data, folder)
        done = subprocess.run(
            [*command, mode, str(threads), str(limit), *map(str, durations)],
            cwd=folder,
            env=os.environ | {"MPLBACKEND": "Agg"} | (environment or {}),
            capture_output=True,
            text=True,
        )
        if done.returncode:
            raise RuntimeError(
                f"{mode}: {(done.stderr.strip() or str(done.returncode)).splitlines()[-1][:200]}"
            )
        return dict(np.load(Path(folder, "result.npz")))


def run(script, options):
    return f"runs, {outcome(script, 'engine', options.threads, 0)['seconds']:.1f} s in its loops"


def check(script, options):
    theirs = outcome(script, "numpy", 1, options.limit)
    ours = outcome(script, "engine", options.threads, UNLIMITED, theirs["durations"])
    spikes = [name for name in theirs if name.startswith("spikes")]
    traces = [name for name in theirs if name.startswith(("trace", "state")) and theirs[name].size]
    span = f"{theirs['durations'].sum():.3g} s"
    counts = [
        sum(each[k].shape[1] if each[k].ndim > 1 else each[k].sum() for k in spikes)
        for each in (ours, theirs)
    ]
    if "is_random" in theirs:
        gaps = [
            abs(ours[k].mean() - theirs[k].mean()) / (theirs[k].std() or 1) for k in traces if "trace" in k
        ]
        return (
            f"{span}, random: {counts[0]} spikes for {counts[1]}, means within {max(gaps, default=0):.2f} SD"
        )
    same = all(np.array_equal(ours[name], theirs[name]) for name in spikes)
    gaps = [np.abs(ours[k] - theirs[k] * 1.0).max() / (np.abs(theirs[k]).max() or 1) for k in traces]
    told = f"the same {counts[0]} spikes" if same else f"OTHER SPIKES, {counts[0]} for {counts[1]}"
    return f"{span}: {told}, values within {max(gaps, default=0):.0e}"


def timed(script, options):
    if script.stem in NOT_TIMED:
        return NOT_TIMED[script.stem]
    theirs = outcome(script, "standalone", options.threads, options.limit)
    if theirs["seconds"] < LONG_ENOUGH:
        return f"standalone takes only {theirs['seconds']:.2f} s"
    ours = outcome(script, "engine", options.threads, UNLIMITED, theirs["durations"])["seconds"]
    options.ratios.append(theirs["seconds"] / ours)
    return f"{theirs['seconds']:6.2f} s /{ours:6.2f} s ={options.ratios[-1]:5.1f}×"


def start(script, options):
    told = []
    for mode in ("engine", "numpy", "cython", "standalone"):
        with tempfile.TemporaryDirectory() as cache:
            caches, seconds = {"BRIAN2WIRING_CACHE": cache, "CYTHON_CACHE_DIR": cache}, []
            for _ in range(2):
                began = time.perf_counter()
                outcome(script, mode, 1, UNLIMITED, [1.0], caches | {"BENCHMARK_PROJECT": cache})
                seconds.append(time.perf_counter() - began)
        told.append(f"{mode} {seconds[0]:.1f} s, then {seconds[1]:.1f} s")
    return "; ".join(told)


def main():
    jobs = {"run": run, "check": check, "time": timed, "start": start}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("examples", type=Path)
    parser.add_argument("job", choices=jobs)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--limit", type=float, default=10, help="the seconds that Brian2 gets for one run")
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the names of the scripts to take")
    options = parser.parse_args(namespace=argparse.Namespace(ratios=[]))
    for script in (
        [options.examples / "CUBA.py"] if options.job == "start" else network_examples(options.examples)
    ):
        if any(part in script.name for part in options.only):
            try:
                told = jobs[options.job](script, options)
            except RuntimeError as failure:
                told = f"FAILED on {failure}"
            print(f"{script.stem:<42}{told}", flush=True)
    if ratios := options.ratios:
        print(f"Of {len(ratios)}: median {np.median(ratios):.1f}×, worst {min(ratios):.1f}×")


if __name__ == "__main__":
    main()
