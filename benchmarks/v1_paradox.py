"""Finds the smallest change to V1's measured wiring with which layer 2/3 responds paradoxically.

    python benchmarks/v1_paradox.py -o changed.toml

Paradoxical means that a current into all inhibitory neurons of layer 2/3 lowers their mean rate. A
probability multiplies its pair's coupling, and gains stay as they are while currents hold the recorded rates.
So the change is found on the linear response alone. Then the currents are tuned again, and fresh networks are
stimulated.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from brian2 import pA
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from skeletons import linear_response, sweep, tune
from tasks import shipped_recordings, shipped_skeleton

LIT = ["L2/3_PV", "L2/3_SST", "L2/3_VIP"]
#: The slope that is asked for, as a share of the measured wiring's, and the most that any mode may feed back.
WANTED_SLOPE, LARGEST_EIGENVALUE = -0.3, 0.5


def smallest_change(skeleton, response):
    """Logarithms of factors on the probabilities, with the least sum of squares."""
    coupling, is_lit = response.coupling.to_numpy(), np.isin(skeleton.names, LIT)
    direct, shares = response.gains_Hz_per_pA.to_numpy() * is_lit, skeleton.type_counts() * is_lit
    shares = shares / shares.sum()
    # Pairs that hardly couple would hardly change, and only slow the search.
    free = np.abs(coupling) > 0.03

    def changed(point):
        factors = np.ones(coupling.shape)
        factors[free] = np.exp(point)
        return factors

    def slope(point):
        """Hz of the lit neurons for each pA, and its gradient."""
        inverse = np.linalg.inv(np.eye(len(coupling)) - (own := coupling * changed(point)))
        return direct @ inverse @ shares, (np.outer(direct @ inverse, inverse @ shares) * own)[free]

    def feedback(point):
        """A smooth maximum of the eigenvalues' real parts, and its gradient."""
        values, right = np.linalg.eig(own := coupling * changed(point))
        by_entry = (right * softmax(20 * values.real)) @ np.linalg.inv(right)
        return logsumexp(20 * values.real) / 20, (by_entry.real.T * own)[free]

    def cost(point, stiffness):
        total, gradient = point @ point, 2 * point
        for (value, own), limit, unit in (
            (slope(point), WANTED_SLOPE * measured, measured),
            (feedback(point), LARGEST_EIGENVALUE, 0.1),
        ):
            excess = max(value - limit, 0) / unit
            total, gradient = total + stiffness * excess**2, gradient + 2 * stiffness * excess * own / unit
        return total, gradient

    measured, found = slope(np.zeros(free.sum()))[0], []
    bounds = [(-5, -np.log(each)) for each in skeleton.probabilities[free]]
    # The problem has local minima. One lies near strong recurrent excitation within the layer.
    recurrent = np.outer(*[np.equal(skeleton.names, "L2/3_Exc")] * 2)[free]
    for factor in (1, 2, 3):
        point = np.log(factor) * recurrent
        for stiffness in (3, 30, 300):
            point = minimize(cost, point, stiffness, jac=True, bounds=bounds, options={"maxiter": 300}).x
        found.append(point)
    best = min(found, key=lambda each: cost(each, 300)[0])
    print(f"Predicted Hz for 10 pA: {10 * measured:.2f} as measured, {10 * slope(best)[0]:.2f} when changed.")
    print(
        f"The logarithms have the length {np.linalg.norm(best):.2f}; the feedback is {feedback(best)[0]:.2f}."
    )
    return changed(best)


def with_rates_held(skeleton, response, factors):
    """The changed wiring, with currents that make up for its mean input."""
    added_pA = -response.rates_Hz @ (response.coupling * (factors - 1)) / response.gains_Hz_per_pA
    types = {
        name: replace(kind, current=kind.current + round(added_pA[name], 1) * pA)
        for name, kind in skeleton.types.items()
    }
    return skeleton.replace(types=types).with_values(
        probabilities=np.minimum(skeleton.probabilities * factors, 1)
    )


def stimulated(skeleton, networks):
    """The mean rate of the lit neurons, by current and network."""
    found = sweep(skeleton, f"stimulate.{'+'.join(LIT)}", [0, 10] * pA, networks=networks, workers=1, seed=1)
    rates = found.table.pivot(index=["value", "network"], columns="type", values="rate_Hz")
    counts = pd.Series(skeleton.type_counts(), skeleton.names)[LIT]
    return rates[["L2/3_Exc", *LIT]].assign(inhibitory=rates[LIT] @ counts / counts.sum()).round(2)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, required=True)
    parser.add_argument("--networks", type=int, default=3)
    given, skeleton = parser.parse_args(), shipped_skeleton("v1")
    response = linear_response(skeleton, networks=given.networks)
    print(str(response).splitlines()[0], f"That of L2/3_Exc alone is {response.coupling.iloc[1, 1]:.2f}.")
    factors = pd.DataFrame(smallest_change(skeleton, response), skeleton.names, skeleton.names)
    print(factors.stack().sort_values(key=lambda each: -np.abs(np.log(each))).head(10).round(2), flush=True)
    found = tune(
        with_rates_held(skeleton, response, factors.to_numpy()), shipped_recordings("v1"), networks=2
    )
    found.skeleton.save(given.output)
    print(
        str(found).splitlines()[0],
        "\nChanged:",
        stimulated(found.skeleton, given.networks),
        sep="\n",
        flush=True,
    )
    print("As measured:", stimulated(skeleton, given.networks), sep="\n")


if __name__ == "__main__":
    main()
