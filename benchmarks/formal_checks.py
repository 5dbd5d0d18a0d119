"""Measures the formal part.

python benchmarks/formal_checks.py depth-two [--networks 100]
python benchmarks/formal_checks.py solver
python benchmarks/formal_checks.py paths
"""

import argparse
import time
from fractions import Fraction
from itertools import combinations

import numpy as np
import pandas as pd

import formal
from brian2wiring import Neurons, SynapseTable


def unbroken_input(order, duration, reset, rng):
    """Bursts and pauses, but no silence that would let J start afresh."""
    trains, now = [[] for _ in range(order)], 0
    while now < duration:
        trains[rng.integers(order)].append(now)
        now += int(rng.integers(1, 4) if rng.random() < 0.6 else rng.integers(4, reset))
    return formal.Ensemble(trains)


def needs_older_input(network, inputs, output, window):
    """Whether some output spike would not come from the input in O's window alone."""
    return any(now not in network(inputs.truncate(now - window, now, "()")).times for now in output)


def depth_two(arguments):
    rows = []
    for seed in range(arguments.networks):
        rng, deep = (
            np.random.default_rng([1, seed]),
            formal.random_network(1 + seed // 3 % 3, 3 + seed % 3, seed),
        )
        shallow = formal.depth_two(deep)
        window = shallow.neurons["O"].input_window
        long, short, other = (unbroken_input(deep.order, n * window, deep.memory, rng) for n in (10, 2, 1))
        resumed = short.times[-1] + deep.memory + int(rng.integers(8))
        ragged = short.splice(other.shift(resumed), resumed)
        ragged = formal.Ensemble(train.shift(Fraction(k + 1, 7)) for k, train in enumerate(ragged))
        regular = formal.Ensemble([range(0, 3 * window, 1 + seed % 2), *[[]] * (deep.order - 1)])
        runs = [(inputs, shallow.run(inputs), deep(inputs)) for inputs in (long, ragged, regular)]
        lawful = not any(
            formal.find_violation(
                neuron,
                samples=30,
                also=[shallow.windows(name, run, now) for _, run, _ in runs for now in run[name]],
                seed=seed,
            )
            for name, neuron in shallow.neurons.items()
        )
        rows.append(
            {
                "same": all(run["O"] == output for _, run, output in runs),
                "lawful": lawful,
                "needs J": any(needs_older_input(deep, inputs, output, window) for inputs, _, output in runs),
                "output spikes": sum(len(output) for _, _, output in runs),
                "long input, ms": long.times[-1],
                "O's window, ms": window,
                "code, bits": max(spike.denominator for spike in runs[0][1]["J"]).bit_length(),
            }
        )
    print(pd.DataFrame(rows).astype(int).agg(["sum", "min", "median", "max"]).to_string())


def wiring(edges):
    return SynapseTable.from_frame(pd.DataFrame(edges, columns=["pre", "post"]).assign(delay_ms=0.0))


def solver(arguments):
    names = ["I1", "I2", "I3"]
    hidden = [(name, "+".join(pair)) for pair in combinations(names, 2) for name in pair]
    plural = wiring([*((name, "O") for name in names), *hidden, *{(post, "O"): 0 for _, post in hidden}])
    cases = {
        "1, one neuron": (1, wiring([("I1", "O"), ("I2", "O")])),
        "1, two neurons": (1, formal.theorem_network(1, 2).to_table()),
        "2, path-plural": (2, plural),
        "2, two neurons": (2, formal.theorem_network(2, 3).to_table()),
    }
    for (name, (theorem, table)), (i, window) in (
        (case, size) for case in cases.items() for size in ((4, 4), (10, 8))
    ):
        example = formal.theorem_example(theorem, i, theorem + 1)
        started = time.process_time()
        verdict = formal.can_compute(table, [example], input_window=window, output_window=window - 1)
        print(
            f"Theorem {name}, i = {i}, Υ = {window}: {verdict.answer}, {time.process_time() - started:.2f} s"
        )


def paths(arguments):
    rng = np.random.default_rng(0)
    for size in (1_000, 10_000, 100_000):
        ends = np.sort(rng.integers(size, size=(2, 40 * size)), axis=0)
        table = SynapseTable.from_rows(Neurons(np.arange(size)), *ends[:, ends[0] != ends[1]])
        started = time.process_time()
        answer = formal.path_plurality(table, [0, 1, 2], [size - 1])
        spent = time.process_time() - started
        each = 1e9 * spent / table.n_connections
        print(f"{table.n_connections:,} connections: {bool(answer)}, {spent:.3f} s, {each:.0f} ns each")


def main():
    parts = {"depth-two": depth_two, "solver": solver, "paths": paths}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--networks", type=int, default=100)
    arguments = parser.parse_args()
    parts[arguments.part](arguments)


if __name__ == "__main__":
    main()
