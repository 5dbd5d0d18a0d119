"""Draws the curves that `brian2wiring learn TASK --learner LEARNER --curves TASK-LEARNER.csv` has written.

python benchmarks/learning_figure.py FOLDER FIGURE.png
"""

import sys
from pathlib import Path

import pandas as pd

from brian2wiring.support.figures import new_figure, save_figure
from skeletons.learning.curves import LEARNERS
from skeletons.learning.plots import plot_curves

TASKS = {"swapped": "its classes reversed", "rebinned": "related", "quadrant": "unrelated"}

if __name__ == "__main__":
    figure = new_figure(12, 6.6)
    axes = figure.subplots(len(LEARNERS), len(TASKS), sharey=True)
    for learner, row in zip(LEARNERS, axes, strict=True):
        for (task, kind), ax in zip(TASKS.items(), row, strict=True):
            scores = pd.read_csv(Path(sys.argv[1], f"{task}-{learner}.csv"))
            plot_curves(scores, 0.25, f"{task} ({kind}), by {learner}", ax).set_ylim(-0.03, 1.03)
            ax.get_legend().remove()
            ax.set_ylabel(ax.get_ylabel() * (ax is row[0]))
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    figure.suptitle("The wiring of timing-found helps with tasks like its own, and not with an unrelated one")
    save_figure(figure, sys.argv[2], dpi=90)
