"""Finds the contrast skeleton, by annealing the wiring of one minicolumn.

Six neurons average little, so good probabilities are 0 or 1, and the small steps of `evolve` seldom cross
from one to the other. Here a move switches whole connections. Many starts are halved down to a few.

    python benchmarks/contrast_annealing.py --seed 2 -o annealed.toml

With ``--graded`` each connection has a weight of its own. No skeleton can say that, so nothing is saved:
it shows what the limit of three weights costs.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
from contrast_column import RECURRENT, SIZE, TASK, Column, Scorer

from brian2wiring import Spikes, simulate

#: Runs, moves in each, the first and last temperature, and a factor on the trains and images of HURDLES.
#: With too few trains, a cold run fits their accidents.
ROUNDS = ((40, 12_000, 1e-3, 2e-4, 1), (10, 20_000, 4e-4, 1e-4, 2), (4, 15_000, 2e-4, 3e-5, 8))
#: A move must pass each in turn: trains, images, and by how much it may fall short there.
HURDLES = ((128, 300, 0.0025), (384, 1000, 0.0008), (1536, 4000, 0.0))
#: No neuron connects to itself, nor the input to the output.
ALLOWED = ~np.eye(SIZE, dtype=bool)


def random_column(rng):
    inhibitory = np.append(rng.random(RECURRENT) < rng.random(), False).astype(int)
    weights_pA = np.exp([np.log(4), rng.uniform(1, 6.5), rng.uniform(1, 5)])
    return Column(1.0 * (rng.random(ALLOWED.shape) < 0.3) * ALLOWED, inhibitory, weights_pA)


def moved(column, graded, rng):
    """With a few connections or neurons changed, or the weights, or both."""
    wiring, inhibitory, kind = column.wiring.copy(), column.inhibitory.copy(), rng.random()
    for _ in range(rng.geometric(0.5) if kind < 0.85 else 0):
        (source, target, other), (one, twin) = rng.integers(SIZE, size=3), rng.integers(RECURRENT, size=2)
        edit = rng.random()
        if edit < 0.55 and graded:
            wiring[source, target] = (wiring[source, target] or 0.5) * rng.lognormal(0, rng.random())
        elif edit < 0.75:
            wiring[source, target] = not wiring[source, target]
        elif edit < 0.88:
            wiring[source, [target, other]] = wiring[source, [other, target]]
        elif edit < 0.94:
            inhibitory[one] ^= 1
        else:
            wiring[one], inhibitory[one] = wiring[twin], inhibitory[twin]
            wiring[:, one] = wiring[:, twin]
    spread = np.array([0.15, 0.7, 0.9]) * rng.random() ** 2 * (rng.random(3) < 0.7) * (kind > 0.4)
    return Column(wiring * ALLOWED, inhibitory, (column.weights_pA * rng.lognormal(0, spread)).clip(0.1, 1e4))


def rebalanced(column, spikes, wanted):
    """New wiring shifts the threshold, which would hide its merit. The input's weight undoes that."""
    factor = np.clip(((wanted + 1) / (spikes + 1)) ** 0.4, 0.6, 1.6)
    return replace(column, weights_pA=column.weights_pA * [factor, 1, 1])


def alike(first, second):
    totals = first.totals_pA()
    differs = first.inhibitory != second.inhibitory
    return np.array_equal(totals, second.totals_pA()) and not totals[:, differs].any()


def anneal(column, seed, temperatures, care, graded):
    """The best column met, and the number of trains run."""
    rng = np.random.default_rng(seed)
    scorers = [Scorer(care * n_trains, care * n_images, rng) for n_trains, n_images, _ in HURDLES]
    slack = [each[2] / np.sqrt(care) for each in HURDLES]
    outcomes = [scorer(column) for scorer in scorers]
    best, best_score = column, outcomes[-1].score
    for temperature in temperatures:
        candidate, least_gain = moved(column, graded, rng), temperature * np.log(rng.random())
        if alike(candidate, column):
            column = candidate
            continue
        new = [scorers[0](candidate)]
        if -0.15 < new[0].score - outcomes[0].score < least_gain - slack[0]:
            candidate = rebalanced(candidate, new[0].spikes, outcomes[0].spikes)
            new = [scorers[0](candidate)]
        while new[-1].score - outcomes[len(new) - 1].score >= least_gain - slack[len(new) - 1]:
            if len(new) == len(scorers):
                column, outcomes = candidate, new
                break
            new.append(scorers[len(new)](candidate))
        if outcomes[-1].score > best_score:
            best, best_score = column, outcomes[-1].score
    return best, sum(scorer.trains_run for scorer in scorers)


def search(seed, graded, workers):
    rng = np.random.default_rng(seed)
    judge, columns, trains = Scorer(16_384, 50_000, rng), [random_column(rng) for _ in range(ROUNDS[0][0])], 0
    with ProcessPoolExecutor(workers) as pool:
        for runs, moves, hot, cold, care in ROUNDS:
            run = partial(anneal, temperatures=np.geomspace(hot, cold, moves), care=care, graded=graded)
            columns, spent = zip(*pool.map(run, columns[:runs], rng.integers(2**63, size=runs)), strict=True)
            scores = np.array([judge(column).score for column in columns])
            columns, trains = [columns[k] for k in np.argsort(-scores)], trains + sum(spent)
            print(f"{runs} runs of {moves:,} moves:", np.sort(scores)[::-1].round(4), flush=True)
    return columns[0], trains


def share_as_in_brian2(column):
    """The share of fresh trains to which the skeleton's network answers in Brian2 as the scorer says."""
    scorer, table = Scorer(256, 100, np.random.default_rng(0)), column.skeleton().sample()
    train, step = np.nonzero(scorer.trains)
    source = np.full(len(train), table.neurons.inputs[0])
    inputs = Spikes(table.neurons, source, 1.0 * step, train, n_trials=len(scorer.trains))
    outputs = simulate(table, TASK.duration, inputs, record="output")
    return np.mean(outputs.counts().sum(axis=1) == scorer.answers(column))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--graded", action="store_true")
    parser.add_argument("--workers", type=int)
    parser.add_argument("-o", "--output", default="annealed.toml")
    options = parser.parse_args()
    column, trains = search(options.seed, options.graded, options.workers)
    if not options.graded:
        recipe = f"python benchmarks/contrast_annealing.py --seed {options.seed} -o {options.output}"
        column.skeleton().replace(notes=f"{recipe}  # {trains:,} trials of one pixel\n").save(options.output)
        print(f"Wrote {options.output}. Brian2 agrees on {share_as_in_brian2(column):.1%} of the counts.")


if __name__ == "__main__":
    main()
