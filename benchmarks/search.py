"""Score against CPU time for the search by gradients, NES and CMA-ES, all from random wiring, on one core.

    python benchmarks/search.py --tasks timing --figure docs/figures/search.png
    python benchmarks/search.py --strategies gradients --tasks Middle timing-GLIF3

`--tasks` also takes those of further_tasks.py, and a task with one of `MODELS` after a hyphen.
Each strategy runs with its defaults. NES and CMA-ES get the budgets in `GENERATIONS`. Compiling is done
beforehand, and is not counted. Curves are kept in a folder, so that the work can be done in parts, and each
skeleton is scored on Brian2.
"""

import argparse
import runpy
import time
from pathlib import Path
from unittest.mock import patch

import further_tasks
import pandas as pd

from brian2wiring import GLIF3
from brian2wiring.support.figures import PALETTE, new_figure, save_figure
from skeletons import evaluate, evolve
from skeletons.evolution.driver import Driver
from tasks import task_named

GENERATIONS = {"timing": 300, "patterns": 150} | dict.fromkeys(
    ("contrast", "coincidence", "match", "longer"), 150
)
STRATEGIES = {"gradients": "gradients", "nes": "NES", "cma": "CMA-ES"}
USER_MODELS = runpy.run_path(Path(__file__).parents[1] / "tests/skeletons/user_models.py")
MODELS = {
    "GLIF3": GLIF3,
    "conductance": USER_MODELS["CONDUCTANCE_BASED"],
    "AdEx": USER_MODELS["ADAPTIVE_EXPONENTIAL"],
}


def task_of(name):
    return getattr(further_tasks, name)() if name[0].isupper() else task_named(name.partition("-")[0])


def timed_search(name, strategy, seed):
    """What the search found, and its history with the CPU time of each test."""
    task, seconds, record = task_of(name), [], Driver._record
    settings = {
        "strategy": strategy,
        "seed": seed,
        "workers": 1,
        "models": MODELS.get(name.partition("-")[2]),
    }
    evolve(task, generations=1, offspring=4, trials=4, **settings)

    def timed(*arguments):
        seconds.append(time.process_time() - start)
        record(*arguments)

    settings |= {} if strategy == "gradients" else {"generations": GENERATIONS[name]}
    with patch.object(Driver, "_record", timed):
        start = time.process_time()
        found = evolve(task, **settings)
    return found, found.history.assign(seconds=seconds)


def draw(folder, names, seed, path):
    figure = new_figure(6.5 * len(names), 4)
    for ax, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        for colour, (strategy, label) in zip(PALETTE, STRATEGIES.items(), strict=False):
            curve = pd.read_csv(folder / f"{name}-{strategy}-{seed}.csv")
            ax.step(curve["seconds"], curve["score"].cummax(), where="post", color=colour, label=label)
        ax.set(xlabel="CPU time (s)", ylabel="Best score so far", ylim=(0, 1.02))
        ax.set_title(f"Three searches for {name}, from random wiring")
        ax.legend(loc="lower right", frameon=False)
    save_figure(figure, path)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tasks", nargs="+", default=list(GENERATIONS))
    parser.add_argument("--strategies", nargs="+", default=list(STRATEGIES))
    parser.add_argument("--seeds", nargs="+", type=int, default=[1])
    parser.add_argument("--folder", type=Path, default=Path("build/search"))
    parser.add_argument("--figure", type=Path)
    given = parser.parse_args()
    given.folder.mkdir(parents=True, exist_ok=True)
    for seed in given.seeds:
        for name in given.tasks:
            for strategy in given.strategies:
                if (path := given.folder / f"{name}-{strategy}-{seed}.csv").exists():
                    continue
                found, curve = timed_search(name, strategy, seed)
                curve.to_csv(path, index=False)
                found.skeleton.save(path.with_suffix(".toml"))
                score = evaluate(task_of(name), found.skeleton, networks=20).score
                seconds = curve["seconds"].max()
                print(
                    f"{name}, {strategy}, seed {seed}: {score:.3f} in {seconds:.0f} s",
                    flush=True,
                )
    if given.figure:
        draw(given.folder, given.tasks, given.seeds[0], given.figure)


if __name__ == "__main__":
    main()
