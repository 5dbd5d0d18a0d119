"""Familiar models satisfy the axioms up to any accuracy."""

from collections.abc import Callable, Sequence

import numpy as np
from brian2 import ms
from matplotlib.figure import Figure

from brian2wiring.models import NeuronModel
from brian2wiring.statements import Finding
from brian2wiring.support.figures import PALETTE, new_figure
from brian2wiring.support.seeds import Seed, generator
from formal.bridge.twins import Trial, record
from formal.checks.runner import CheckRunner
from formal.neurons.axioms import find_violation
from formal.neurons.instances import integrate_and_fire, spike_response
from formal.neurons.neuron import AxiomaticNeuron
from formal.sampling import random_input

_WEIGHTS, _DURATION = (0.5, 0.35, -0.3), 400


def _equations() -> dict[str, tuple[Callable[..., AxiomaticNeuron], NeuronModel]]:
    """Each instance, with the differential equations that it stands for at a step of 1 ms."""

    def model(equations: str, reset: str, on_pre: str) -> NeuronModel:
        return NeuronModel(
            equations=equations,
            threshold="v >= 1",
            reset=reset,
            on_pre=on_pre,
            weight_unit=1,
            refractory=2 * ms,
            method="rk4",
        )

    response = "du/dt = (h - u) / (4*ms) : 1\ndh/dt = -h / (4*ms) : 1\nda/dt = -a / (8*ms) : 1\nv = u - a : 1"
    return {
        "integrate-and-fire": (
            integrate_and_fire,
            model("dv/dt = -v / (10*ms) : 1", "v = 0", "v += w * exp(0.1)"),
        ),
        "SRM₀": (spike_response, model(response, "a += 1.5", "h += w * exp(1)")),
    }


def instances(seed: Seed, runner: CheckRunner, *, windows: Sequence[int] = (5, 10, 20, 40, 80)) -> Finding:
    """The error of the potential, against Brian2's differential equations, falls as the windows grow."""
    inputs, errors, obeys_axioms = random_input(3, _DURATION, generator(seed), 0.1), {}, True
    arrivals = [train.times for train in inputs]
    for name, (make, model) in _equations().items():
        traces = record(model, "v", [Trial(inputs, _WEIGHTS)], _DURATION, 1)
        own, true = traces.outputs[0].times, np.minimum(traces.potential[0], 1)
        runner.require(f"runs of {name} the equations fired", [own])
        can_fire = [now for now in range(_DURATION) if now - 1 not in own]
        neurons = [make(_WEIGHTS, window=window) for window in windows]
        errors[name] = [
            max(abs(each.potential_of(each.windows(arrivals, own, now)) - true[now]) for now in can_fire)
            for each in neurons
        ]
        obeys_axioms &= find_violation(neurons[2], samples=100, seed=seed) is None

    def _draw() -> Figure:
        figure = new_figure(6, 3.6)
        ax = figure.subplots()
        for colour, (name, values) in zip(PALETTE, errors.items(), strict=False):
            ax.semilogy(windows, values, "o-", color=colour, label=name)
        ax.set(xlabel="windows Υ and ρ (ms)", ylabel="largest error (threshold = 1)")
        ax.set_title("Longer windows come closer to the equations")
        ax.legend()
        return figure

    first, last = (max(each[end] for each in errors.values()) for end in (0, -1))
    return Finding(
        obeys_axioms and last < 0.002 and all(each[0] > each[2] > each[-1] for each in errors.values()),
        f"Against Brian2's differential equations, the largest error of either potential was {first:.2g} "
        f"of the threshold with windows of {windows[0]} ms, and {last:.1g} with {windows[-1]} ms. Both were "
        "held against the axioms.",
        _draw,
        {"windows_ms": windows, "errors": errors},
    )
