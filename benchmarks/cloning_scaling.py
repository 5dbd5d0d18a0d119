"""Fits the power law of the paper's method, places real connectomes on it, and draws the three plots.

python benchmarks/cloning_scaling.py FIGURE.png [--data FOLDER] [--most-attempts N] [--sizes 20 40 ...]

Without --data, no connectomes are placed. The worms are published in openworm/c302 on GitHub, and the
mushroom body in graspologic.
"""

import argparse
import time
from itertools import product
from pathlib import Path

import pandas as pd

from brian2wiring import SynapseTable
from brian2wiring.support.figures import new_figure, save_figure
from cloning import clone
from cloning.dynamics.paper import expected_attempts
from cloning.plots import plot_scaling
from cloning.scaling import PowerLaw, barabasi_albert, density, erdos_renyi

FAMILIES = {
    "Erdős–Rényi": (erdos_renyi, False, (0.05, 0.1, 0.2, 0.4, 0.8)),
    "Barabási–Albert": (barabasi_albert, False, (0.05, 0.1, 0.2, 0.4)),
    "Dynamic synapses": (erdos_renyi, True, (0.05, 0.1, 0.2, 0.4, 0.8)),
}
CONNECTOMES = {
    "worm, White": "celegans/aconnectome_white_1986_whole.csv",
    "worm, Cook": "celegans/herm_full_edgelist.csv",
    "worm, Witvliet": "celegans/witvliet_2020_8.xlsx",
    "mushroom body": "drosophila/right_adjacency.csv",
}


def measured(table, seed, dynamic=False):
    copy = clone(table, method="paper", dynamic_synapses=dynamic, seed=seed)
    if copy.in_original_order() != table:
        raise SystemExit(f"{copy} is no copy.")
    return {"f": density(table), "n_neurons": table.n_neurons, "attempts": copy.attempts}


def runs_of(family, sizes, most_attempts):
    network, dynamic, densities = FAMILIES[family]
    runs = []
    for size, f in product(sizes, densities):
        expected = expected_attempts(size, f * size**2)
        for _ in range(0 if expected > most_attempts else 3 if expected < most_attempts / 20 else 1):
            runs.append(measured(network(size, f, seed=len(runs)), len(runs), dynamic))
    return pd.DataFrame(runs)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figure", type=Path)
    parser.add_argument("--data", type=Path, help="A folder with the files of CONNECTOMES.")
    parser.add_argument("--most-attempts", type=float, default=4.5e8, help="Leave out longer runs.")
    parser.add_argument("--sizes", type=int, nargs="+", default=[20, 40, 80, 160, 320])
    given = parser.parse_args()
    paths = {name: given.data / file for name, file in CONNECTOMES.items() if given.data}
    real = pd.DataFrame({"name": name} | measured(SynapseTable.load(path), 0) for name, path in paths.items())
    figure = new_figure(13, 4.6)
    for ax, family in zip(figure.subplots(1, 3, sharey=True), FAMILIES, strict=True):
        runs = runs_of(family, given.sizes, given.most_attempts)
        law = PowerLaw.fit(runs.f, runs.n_neurons, runs.attempts)
        prefactor = "{:.1f} ({:.1f} to {:.1f})".format(*law.paper_prefactor)
        print(f"{family}, {len(runs)} runs: {law}; with the paper's exponents, {prefactor} f^1.5 N^3.5")
        print("  densest at each size:", runs.groupby("n_neurons").f.max().round(2).to_dict(), flush=True)
        marked = real if len(real) and family == "Erdős–Rényi" else None
        plot_scaling(runs, ax, marked).set_title(f"{family}\n{law}", fontsize="medium")
        ax.label_outer()
        if marked is not None:
            fitted = law.prefactor * real.f ** law.exponents[0] * real.n_neurons ** law.exponents[1]
            prefactors = real.attempts / real.f**1.5 / real.n_neurons**3.5
            print(real.assign(prefactor=prefactors, over_fit=real.attempts / fitted).round(3).to_string())
    save_figure(figure, given.figure, dpi=90)
    print(f"{time.process_time():.0f} s of CPU time")


if __name__ == "__main__":
    main()
