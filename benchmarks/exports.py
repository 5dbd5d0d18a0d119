"""Exported circuits in NEST, BMTK and PyNN, beside the same networks and inputs here.

python benchmarks/exports.py timing|microcircuit nest|bmtk|pynn [--python PYTHON_WITH_THE_SIMULATOR]
"""

import argparse
import logging
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from brian2 import Quantity, ms

from brian2wiring import Spikes, SynapseTable, simulate
from tasks import Timing, shipped_skeleton


def exported_run(
    table: SynapseTable, duration: Quantity, inputs: Spikes | None, options: argparse.Namespace
) -> Spikes:
    """The spikes that the export's own script gives."""
    with tempfile.TemporaryDirectory() as folder:
        table.export(Path(folder, "c.json"), options.simulator, duration, inputs)
        run = subprocess.run(
            [options.python, Path(folder, "c_network/run.py")], capture_output=True, check=False
        )
        if run.returncode:
            sys.exit(run.stderr.decode())
        n_trials = 1 if inputs is None else inputs.n_trials
        return Spikes.load(Path(folder, "c_network/spikes.csv"), table.neurons, n_trials=n_trials)


def timing(options: argparse.Namespace) -> None:
    """The score on fresh networks and trials, in Brian2 and there."""
    task, scores = Timing(), []
    for seed in range(options.networks):
        table = shipped_skeleton("timing").sample(seed=seed)
        trials = task.trials(table.neurons.take("input"), options.trials, np.random.default_rng(seed))
        runs = (
            simulate(table, task.duration, trials.inputs),
            exported_run(table, task.duration, trials.inputs, options),
        )
        scores.append([task.score(task.readout(each.of("output")), trials.targets).mean() for each in runs])
    ours, theirs = np.mean(scores, axis=0)
    print(
        f"{options.networks} × {options.trials} trials: Brian2 {ours:.1%}, {options.simulator} {theirs:.1%}"
    )


def microcircuit(options: argparse.Namespace) -> None:
    """Each type's rate at scale 0.2 after the first 200 ms, in our engine and there."""
    table, duration = shipped_skeleton("potjans").scaled(0.2).sample(), (200 + 1000 * options.seconds) * ms
    runs = simulate(table, duration, device="batch"), exported_run(table, duration, None, options)
    ours, theirs = (each.rates_by_type(200 * ms, duration) for each in runs)
    for name in ours:
        here, there = float(ours[name]), float(theirs[name])
        print(f"{name}: ours {here:.2f} Hz, {options.simulator} {there:.2f} Hz, {there / here - 1:+.1%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", choices=["timing", "microcircuit"])
    parser.add_argument("simulator", choices=["nest", "bmtk", "pynn"])
    parser.add_argument("--python", default=sys.executable)
    parser.add_argument("--networks", type=int, default=10)
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--seconds", type=float, default=2.0)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    {"timing": timing, "microcircuit": microcircuit}[options.network](options)


if __name__ == "__main__":
    main()
