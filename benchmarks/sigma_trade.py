"""The best score on the image tasks against σ, clean and under jitter.

    python benchmarks/sigma_trade.py [FIGURE]

Each point is a search from random wiring with σ held fixed, in the condition in which it is then scored.
"""

import sys

import pandas as pd
from brian2 import um

from brian2wiring.support.figures import PALETTE, new_figure
from skeletons import Condition, evaluate, evolve
from tasks import Coincidence, Contrast

SIGMAS_UM = (20, 30, 40, 55, 80)
CONDITIONS = {"clean": Condition(), "75% jitter": Condition(jitter=0.75)}
GENERATIONS, NETWORKS = 50, 10


def scores(task):
    """For each σ, the better of its two skeletons in each condition."""
    rows = []
    for sigma_um in SIGMAS_UM:
        held = {"sigma": (sigma_um * um, sigma_um * um)}
        for bred, breeding in CONDITIONS.items():
            found = evolve(task, generations=GENERATIONS, bounds=held, conditions=[breeding], workers=1)
            row = {
                name: evaluate(task, found.skeleton, networks=NETWORKS, condition=each, device="batch").score
                for name, each in CONDITIONS.items()
            }
            print(f"{task.name}, σ = {sigma_um} µm, bred {bred}: {row}", flush=True)
            rows.append(row | {"sigma": sigma_um})
    return pd.DataFrame(rows).groupby("sigma").max()


def figure_of(by_task):
    figure = new_figure(8, 3.4)
    for ax, (name, best) in zip(figure.subplots(1, len(by_task)), by_task.items(), strict=True):
        for colour, condition in zip(PALETTE, CONDITIONS, strict=False):
            ax.plot(best.index, best[condition], "o-", color=colour, label=condition)
        ax.set(title=name.capitalize(), xlabel="σ (µm), with pixels 60 µm apart", ylabel="Best score")
        ax.legend(frameon=False)
    figure.suptitle("A small σ scores best, and loses most to jitter")
    return figure


if __name__ == "__main__":
    measured = {task.name: scores(task) for task in (Contrast(), Coincidence())}
    if sys.argv[1:]:
        figure_of(measured).savefig(sys.argv[1], dpi=130)
