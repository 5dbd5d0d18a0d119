"""NES beside CMA-ES at equal trials on the timing task, and the share of time spent outside the simulation.

Simulation is the engine's kernel alone. All else counts as sampling and bookkeeping: drawing networks and
trials, packing the wiring, reading out, and the strategy.

    python benchmarks/search.py
"""

import time
from unittest.mock import patch

from brian2wiring import Batch
from skeletons import evaluate, evolve
from tasks import Timing

SEEDS, SETTINGS = (1, 2, 3), {"generations": 100, "starts": 1, "workers": 1}


def timed_search(task, strategy, seed):
    """What the search found, its CPU time, and the kernel's part of that."""
    kernel_seconds, advance = [], Batch._advance_trials

    def timed(*arguments):
        start = time.process_time()
        result = advance(*arguments)
        kernel_seconds.append(time.process_time() - start)
        return result

    start = time.process_time()
    with patch.object(Batch, "_advance_trials", timed):
        found = evolve(task, strategy=strategy, seed=seed, **SETTINGS)
    return found, time.process_time() - start, sum(kernel_seconds)


def main():
    task = Timing()
    evolve(task, generations=1, workers=1)  # compiles
    for strategy in ("nes", "cma"):
        for seed in SEEDS:
            found, seconds, kernel = timed_search(task, strategy, seed)
            score = evaluate(task, found.skeleton, device="batch").score
            print(
                f"{strategy}, seed {seed}: from {found.history['score'][0]:.3f} to {score:.3f} in "
                f"{found.trials:,} trials and {seconds:.0f} s, {1 - kernel / seconds:.0%} outside the kernel",
                flush=True,
            )


if __name__ == "__main__":
    main()
