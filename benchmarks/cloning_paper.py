"""The paper's claims beyond its power law.

python -m benchmarks.cloning_paper sharing   whether the authors' moves explain the exponent of f
python -m benchmarks.cloning_paper rounds    Eq. 3: the rounds that parallel moves take
python -m benchmarks.cloning_paper large     the paper's method on 1,000 neurons, and on --larva FILE
python -m benchmarks.cloning_paper local     what local proposals cost, beside the guided ones

The larva is unmatched_full_edgelist.csv, which is published in neurodata/bilateral-connectome on GitHub.
"""

import argparse
import time
from itertools import product
from pathlib import Path

import numba
import numpy as np

from brian2wiring import SynapseTable
from brian2wiring.support.seeds import generator
from cloning import BarcodePairs, clone
from cloning.dynamics import kernels
from cloning.dynamics.cost import Cost
from cloning.dynamics.paper import PaperDynamics
from cloning.scaling import PowerLaw, density, erdos_renyi, heavy_tailed


@numba.njit
def move_in_shared_synapses(board, rule, jumps, flips, attempts, rng):
    """Jumps and flips in fixed shares, and swaps for the rest. A synapse holds any number of pairs."""
    cells = board.cells
    for attempt in range(attempts):
        if kernels._settled(board.tally, rule.n_barcodes):
            return attempt, 0.0
        pair, side = divmod(int(rng.random() * cells.size), 2)
        here, other, kind = kernels._row(cells, pair), kernels.EMPTY, rng.random()
        if kind < jumps:
            there = kernels._synapse_of(here[side], board.pair_in_synapse, rng)
        elif kind < jumps + flips:
            there = here[::-1]
        else:
            end = int(rng.random() * cells.size)
            while cells[end >> 1, end & 1] != here[side]:
                end = int(rng.random() * cells.size)
            other, there = end >> 1, kernels._row(cells, end >> 1)
        if kernels._recount(pair, other, here, there, board, rule) <= 0:
            kernels._place(pair, other, here, there, board)
        else:
            kernels._recount(pair, other, there, here, board, rule)
    return attempts, 0.0


def attempts_in_shared_synapses(table, seed, jumps):
    class Sharing(PaperDynamics):
        def _attempt(self, attempts, rule):
            return move_in_shared_synapses(self._board, rule, jumps, 1 / self.n_cells, attempts, self._rng)

    barcodes = BarcodePairs.from_table(table).numbered()[0]
    dynamics = Sharing(barcodes, table.n_neurons, Cost(), generator(seed, 1))
    dynamics.advance(10**8)
    if not dynamics.settled:
        raise SystemExit("A run did not settle.")
    return dynamics.attempts


def cloned(table, method, seed=0):
    started = time.process_time()
    copy = clone(table, method=method, seed=seed)
    seconds = time.process_time() - started
    if copy.in_original_order() != table:
        raise SystemExit(f"{copy} is no copy.")
    return copy.attempts, seconds


def law(measure, sizes, densities=(0.05, 0.1, 0.2, 0.4, 0.8), repeats=3):
    runs = [
        (f, size, measure(erdos_renyi(size, f, seed), seed))
        for seed, (size, f, _) in enumerate(product(sizes, densities, range(repeats)))
    ]
    return PowerLaw.fit(*np.transpose(runs))


def sharing():
    variants = {
        "one pair a synapse": lambda table, seed: cloned(table, "paper", seed)[0],
        "shared, jumps 1 - f": lambda table, seed: attempts_in_shared_synapses(
            table, seed, 1 - density(table)
        ),
        "shared, jumps 0.8": lambda table, seed: attempts_in_shared_synapses(table, seed, 0.8),
    }
    for name, measure in variants.items():
        fitted = law(measure, (20, 28, 40))
        print(f"{name}: {fitted}; {fitted.paper_prefactor[0]:.1f} f^1.5 N^3.5", flush=True)


def rounds():
    for method in ("parallel", "paper"):
        fitted = law(
            lambda t, seed, m=method: cloned(t, m, seed)[0] / t.n_connections, (20, 40, 80), repeats=2
        )
        print(f"{method}, attempts a pair: {fitted}", flush=True)


def large(larva=None):
    cloned(erdos_renyi(500, 0.001), "paper")
    tables = {f"f = {f}": erdos_renyi(1000, f) for f in (0.01, 0.05)}
    for name, table in (tables | ({"larva": SynapseTable.load(larva)} if larva else {})).items():
        attempts, seconds = cloned(table, "paper")
        prefactor = attempts / density(table) ** 1.5 / table.n_neurons**3.5
        print(f"{name}: {attempts:.3g} attempts, {prefactor:.1f} f^1.5 N^3.5, {seconds:.0f} s", flush=True)


def local():
    for method in ("local", "guided"):
        cloned(erdos_renyi(10, 0.3), method)
    for size, method in product((139, 1390, 13_900), ("local", "guided")):
        attempts, seconds = cloned(heavy_tailed(size, 20 * size), method)
        print(f"{size:,} neurons, {method}: {attempts / 20 / size:.0f} a pair, {seconds:.2f} s", flush=True)


if __name__ == "__main__":
    benchmarks = {each.__name__: each for each in (sharing, rounds, large, local)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("benchmark", choices=benchmarks)
    parser.add_argument("--larva", type=Path)
    given = parser.parse_args()
    if given.benchmark == "large":
        large(given.larva)
    else:
        benchmarks[given.benchmark]()
