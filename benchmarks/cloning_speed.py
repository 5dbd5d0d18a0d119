"""How fast cloning is.

python -m benchmarks.cloning_speed kernel    the paper's moves, against the tests' plain Python
python -m benchmarks.cloning_speed fly       the guided method at a tenth of a fly's brain, and at all of it
"""

import argparse
import copy
import resource
import sys
import time

import numpy as np

from cloning import BarcodePairs, clone
from cloning.dynamics.cost import Cost
from cloning.dynamics.paper import PaperDynamics
from cloning.scaling import erdos_renyi, heavy_tailed
from tests.cloning.plain import PlainDynamics


def timed(work, *arguments, **options):
    started = time.process_time()
    result = work(*arguments, **options)
    return time.process_time() - started, result


def kernel():
    barcodes, _ = BarcodePairs.from_table(erdos_renyi(300, 0.03)).numbered()
    rates = []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        ours = PaperDynamics(barcodes, 300, Cost(), rng)
        ours.advance(1)
        plain = PlainDynamics(barcodes, ours.cells, 300, copy.deepcopy(rng))
        slow = 100_000 / timed(lambda each: [each.attempt() for _ in range(100_000)], plain)[0]
        seconds, _ = timed(ours.advance, 10_000_000)
        rates.append((ours.attempts / seconds, slow))
    fast, slow = np.median(rates, axis=0)
    print(f"Attempts a second: kernel {fast:,.0f}, plain Python {slow:,.0f}, ratio {fast / slow:.0f}")


def fly():
    clone(erdos_renyi(10, 0.3))
    tables = heavy_tailed(13_900, 270_000), heavy_tailed(139_000, 2_700_000)
    seconds = np.zeros((3, len(tables)))
    for seed, size in np.ndindex(seconds.shape):
        table = tables[size]
        seconds[seed, size], cloning = timed(clone, table, seed=seed)
        degrees = np.bincount(np.concatenate([table.pre, table.post]))
        print(
            f"{cloning}: {cloning.attempts / table.n_connections:.1f} a pair, {seconds[seed, size]:.2f} s, "
            f"exact: {cloning.in_original_order() == table}; "
            f"degrees: median {np.median(degrees):.0f}, largest {degrees.max():,}"
        )
        del cloning
    small, large = np.median(seconds, axis=0)
    peak_gib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        2**30 if sys.platform == "darwin" else 2**20
    )
    print(
        f"Ten times the pairs take {large / small:.1f}× the time. The process peaked at {peak_gib:.2f} GiB."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("benchmark", choices=["kernel", "fly"])
    {"kernel": kernel, "fly": fly}[parser.parse_args().benchmark]()
