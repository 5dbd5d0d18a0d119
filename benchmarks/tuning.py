"""Measures tune on networks that it never saw.

python benchmarks/tuning.py microcircuit [--targets 6]    eight chosen rates, by probabilities alone
python benchmarks/tuning.py cma [--targets 1]             the same by CMA-ES, counting simulations
python benchmarks/tuning.py conductances [--targets 6]    tunes a disturbed circuit back, and predicts
python benchmarks/tuning.py v1 [--device standalone]      the shipped skeletons against their recordings
python benchmarks/tuning.py paradox [--device numpy]
"""

import argparse
import os
import time
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from brian2 import Hz, ms, nS, pA

from brian2wiring import CurrentStimulus, Device, Silencing, simulate
from skeletons import Background, NeuronType, Projection, Skeleton, tune
from tasks import shipped_recordings, shipped_skeleton

ENGINE = Device("batch", threads=1, precision="float32")
#: Seeds from here on are never those of a search.
FRESH = 1_000_000


def rates(skeleton, seed, stimuli=(), device=ENGINE):
    table = skeleton.sample(seed=seed).with_stimuli(*stimuli)
    spikes = simulate(table, 2500 * ms, device=device, seed=seed)
    return np.array([rate / Hz for rate in spikes.rates_by_type(500 * ms, 2500 * ms).values()])


def fresh_mean(skeleton, first=FRESH, stimuli=(), networks=5):
    return np.mean([rates(skeleton, first + k, stimuli) for k in range(networks)], axis=0)


def worst(found, wanted):
    return np.abs(found / wanted - 1).max()


def chosen_rates(own, number):
    """Every second target lies in a corner of the range, which is the hardest."""
    rng = np.random.default_rng(number)
    return own * (rng.uniform(0.7, 1.6, len(own)) if number % 2 else rng.choice([0.7, 1.6], len(own)))


def microcircuit(given):
    skeleton = shipped_skeleton("potjans").scaled(0.1)
    own = fresh_mean(skeleton, 2 * FRESH)
    for number in range(given.first, given.first + given.targets):
        wanted, started = chosen_rates(own, number), (time.perf_counter(), time.process_time())
        found = tune(skeleton, pd.DataFrame({"type": skeleton.names, "rate_Hz": wanted}), "probabilities")
        seconds = time.perf_counter() - started[0], time.process_time() - started[1]
        factors = found.parameters.after / found.parameters.before
        print(
            f"Target {number}: the worst rate was {worst(own, wanted):.0%} off, and is "
            f"{worst(fresh_mean(found.skeleton, FRESH + 5 * number), wanted):.1%}. "
            f"{found.simulations} simulations, "
            f"{seconds[0]:.0f} s, {seconds[1]:.0f} s of CPU, load {os.getloadavg()[0]:.1f}. "
            f"Probabilities changed by {factors.min():.2f} to {factors.max():.2f} times.",
            flush=True,
        )


def cma_es(given):
    """CMA-ES minimises the same error over the same logarithms, with one fresh network for each point.

    Every third generation, its mean is checked on five networks. Those checks are not counted against it.
    """
    import cma

    skeleton = shipped_skeleton("potjans").scaled(0.1)
    own, free = fresh_mean(skeleton, 2 * FRESH), skeleton.probabilities > 0

    def at(point):
        probabilities = skeleton.probabilities.copy()
        probabilities[free] = np.minimum(probabilities[free] * np.exp(point), 0.99)
        return skeleton.with_values(probabilities=probabilities)

    for number in range(given.first, given.first + given.targets):
        wanted, runs = chosen_rates(own, number), 0
        strategy = cma.CMAEvolutionStrategy(np.zeros(free.sum()), given.step, {"seed": 1, "verbose": -9})
        while runs < given.most:
            points = strategy.ask()
            errors = [np.mean((rates(at(each), runs + k) / wanted - 1) ** 2) for k, each in enumerate(points)]
            strategy.tell(points, errors)
            runs += len(points)
            if strategy.countiter % 3 == 0:
                off = worst(fresh_mean(at(strategy.mean), FRESH + runs), wanted)
                print(
                    f"Target {number}: after {runs} simulations, the worst rate is {off:.1%} off.", flush=True
                )
                if off <= 0.1:
                    break


def four_types():
    """Pyramidal, PV, SST and VIP neurons with the conductances of COBA, under Poisson background."""
    coba = shipped_skeleton("coba").types["E"]
    counts, currents_pA = {"E": 3200, "PV": 400, "SST": 250, "VIP": 150}, (30, 0, -30, -20)
    alike = {"model": coba.model, "values": coba.values, "background": Background(100 * Hz, 5 * nS)}
    return Skeleton(
        {
            name: NeuronType(
                "excitatory" if name == "E" else "inhibitory", count=count, current=each * pA, **alike
            )
            for (name, count), each in zip(counts.items(), currents_pA, strict=True)
        },
        {
            "E": {"E": 0.04, "PV": 0.08, "SST": 0.05, "VIP": 0.04},
            "PV": {"E": 0.2, "PV": 0.2},
            "SST": {"E": 0.08, "PV": 0.05, "VIP": 0.06},
            "VIP": {"SST": 0.1},
        },
        draws=1,
        projections=[
            Projection("E", weight=0.4 * nS, delay=1 * ms),
            Projection("inhibitory", weight=1.5 * nS),
        ],
        dt=0.2 * ms,
    )


def conductances(given):
    """Single networks of this circuit differ by over 10%, so every rate is the mean of twenty."""
    truth, mean = four_types(), partial(fresh_mean, networks=20)
    seen = {"rest": ("E", 0), "E": ("E", 30), "VIP": ("VIP", 30)}
    unseen = {"PV +25 pA": CurrentStimulus("PV", 25 * pA), "VIP silenced": Silencing("VIP")}
    rows = [
        (condition, kind, current_pA, name, rate)
        for condition, (kind, current_pA) in seen.items()
        for name, rate in zip(
            truth.names, mean(truth, 0, [CurrentStimulus(kind, current_pA * pA)]), strict=True
        )
    ]
    recorded = pd.DataFrame(rows, columns=["condition", "stimulate", "current_pA", "type", "rate_Hz"])
    wanted = {name: mean(truth, 0, [stimulus]) for name, stimulus in unseen.items()}
    print(recorded.pivot(index="condition", columns="type", values="rate_Hz").round(1), wanted, sep="\n")

    def misses(skeleton, networks=20):
        """How far off the worst rate is in each unseen condition."""
        found = {name: fresh_mean(skeleton, FRESH, [each], networks) for name, each in unseen.items()}
        return {name: f"{worst(found[name][own > 0], own[own > 0]):.0%}" for name, own in wanted.items()}

    print("The true circuit, on other networks:", misses(truth), flush=True)
    for number in range(given.first, given.first + given.targets):
        rng = np.random.default_rng(number)
        types = {k: replace(t, current=t.current + rng.normal(0, 15) * pA) for k, t in truth.types.items()}
        factors = np.exp(rng.normal(0, 0.3, truth.probabilities.shape))
        disturbed = truth.replace(types=types).with_values(probabilities=truth.probabilities * factors)
        found = tune(disturbed, recorded, ["currents", "probabilities"])
        print(f"Disturbance {number}: error {found.error:.2f} after {found.simulations} simulations.")
        print("  Before:", misses(disturbed, 3), "After:", misses(found.skeleton), flush=True)


def v1(given):
    skeleton, recorded = shipped_skeleton("v1"), shipped_recordings("v1").set_index("type")
    counts = pd.Series(skeleton.type_counts(), skeleton.names)
    allowed = np.maximum(0.15 * recorded.rate_Hz, recorded.error_Hz)
    for number in range(given.targets):
        fired = pd.Series(rates(skeleton, FRESH + number, device=given.device), skeleton.names)
        pools = [name.split("+") for name in recorded.index]
        recorded[number] = [np.average(fired[pool], weights=counts[pool]) for pool in pools]
        used = (recorded[number] - recorded.rate_Hz).abs() / allowed
        print(f"Network {number}: {(used <= 1).sum()} of 17. {used.idxmax()} uses {used.max():.0%} of it.")
    print(recorded.round(2), fired[["L5_ET", "L5_IT", "L5_NP"]].round(2), sep="\n")


def paradox(given):
    skeleton, recorded = shipped_skeleton("paradox"), shipped_recordings("paradox")
    lights = [[CurrentStimulus("I", each * pA)] for each in recorded.current_pA.unique()]
    found = np.array([[rates(skeleton, FRESH + k, each, given.device) for each in lights] for k in range(10)])

    def error(fired):
        return np.sqrt(np.mean(((fired.ravel() - recorded.rate_Hz) / recorded.error_Hz) ** 2))

    inhibitory = found[:, :, 1]
    dips, rises = 1 - inhibitory.min(axis=1) / inhibitory[:, 0], inhibitory[:, -1] / inhibitory.min(axis=1)
    print(f"The error of the mean of ten networks is {error(found.mean(axis=0)):.2f}.")
    print("That of each:", np.round([error(each) for each in found], 2))
    print("The inhibitory rate falls by:", dips.round(2), "and then rises by the factor:", rises.round(2))
    by_type = recorded.groupby("type").rate_Hz.transform(
        lambda own: np.average(own, weights=recorded.error_Hz[own.index] ** -2)
    )
    print(f"The best constant rate for each type has the error {error(by_type.to_numpy()):.2f}.")


if __name__ == "__main__":
    parts = {
        "microcircuit": microcircuit,
        "cma": cma_es,
        "conductances": conductances,
        "v1": v1,
        "paradox": paradox,
    }
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--targets", type=int, default=6, help="targets, disturbances or networks")
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--device", default=ENGINE)
    parser.add_argument("--step", type=float, default=0.03, help="CMA-ES's first standard deviation")
    parser.add_argument("--most", type=int, default=288, help="the most simulations for CMA-ES")
    arguments = parser.parse_args()
    parts[arguments.part](arguments)
