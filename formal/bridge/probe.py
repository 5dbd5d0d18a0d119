"""Any Brian2 neuron model, held against the axioms on trial inputs."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from brian2wiring.errors import InputError, suggestion
from brian2wiring.models import NeuronModel
from brian2wiring.support.arrays import BoolArray, FloatArray
from brian2wiring.support.quantities import fraction
from brian2wiring.support.seeds import Seed, generator
from formal.bridge.twins import Trial, TwinTraces, record
from formal.neurons.axioms import Violation
from formal.times import Time, TimeLike, exact, positive, shown
from formal.trains import Ensemble

_SILENCE = Trial(Ensemble([[]]), [1.0])
#: The weights among which the least that fires the neuron is sought.
_WEIGHTS = np.geomspace(1e-4, 1e6, 120)
_RANDOM_TRIALS = 120


@dataclass(frozen=True)
class Probe:
    """True if no axiom broke. Then the windows are estimates, in ms. If not, there is a ``violation``."""

    #: As a share of the distance from rest to threshold.
    tolerance: float
    violation: Violation | None = None
    #: The weight of each of the violation's input trains, as a multiple of the model's ``weight_unit``.
    weights: tuple[float, ...] = ()
    input_window: Time | None = None
    output_window: Time | None = None
    refractory: Time | None = None

    def __bool__(self) -> bool:
        return self.violation is None

    def __str__(self) -> str:
        if self.violation:
            return f"{self.violation} See violation.inputs, violation.output and weights."
        lengths = (shown(each or 0) for each in (self.input_window, self.output_window, self.refractory))
        return (
            f"No axiom broke on the inputs tried, to within {100 * self.tolerance:g}% of the distance "
            "from rest to threshold, with Υ = {}, ρ = {} and α = {}.".format(*lengths)
        )

    __repr__ = __str__


def probe(
    model: NeuronModel,
    *,
    variable: str = "v",
    tolerance: float = 0.01,
    duration: TimeLike = 600,
    dt: TimeLike = Fraction(1, 10),
    seed: Seed = 0,
) -> Probe:
    """Estimate a model's windows, or find spike trains on which it breaks an axiom.

    ``variable`` is its membrane potential. Each trial lasts ``duration``: a quarter to settle, an eighth
    of input, and the rest to forget it. Weights are scaled to the least with which one spike fires it.

    Parameters
    ----------
    model : NeuronModel
        A model without noise.
    variable : str
        The name of its membrane potential. By default ``"v"``.
    tolerance : float
        The differences that do not count, as a share of the distance from rest to threshold. By default 0.01.
    duration : TimeLike
        The length of each trial. By default 600 ms.
    dt : TimeLike
        The step of the simulation. By default 0.1 ms.
    seed : Seed
        The seed of all random choices. By default 0.

    Returns
    -------
    Probe
        True, with estimates of the windows, if no axiom broke. Otherwise it has the ``violation``.

    Raises
    ------
    InputError
        If the model has noise or no such variable, or no input makes it fire.
    """
    if not isinstance(model, NeuronModel):
        raise InputError("probe takes a NeuronModel, which holds the arguments of a NeuronGroup and on_pre.")
    if variable not in (names := model.parsed.names):
        raise InputError(f'The model has no variable "{variable}".{suggestion(variable, sorted(names))}')
    if model.parsed.is_stochastic:
        raise InputError("The model has noise, but the axioms are of deterministic neurons. Remove xi.")
    if not fraction(tolerance, "tolerance"):
        raise InputError("tolerance is 0, but a leak never quite ends. Give a share such as 0.01.")
    step = positive(dt, "dt")
    if (steps := int(positive(duration, "duration") // step)) < 80:
        raise InputError(f"duration is {steps} steps of {shown(step)}, but must be at least 80.")
    return _Probing(model, variable, tolerance, steps, step).result(generator(seed))


class _Probing:
    """One run finds the scale of the weights, and a second tries random trains. Trial 0 gets no input."""

    def __init__(self, model: NeuronModel, variable: str, tolerance: float, steps: int, dt: Time) -> None:
        self.model, self.variable, self.tolerance, self.steps, self.dt = model, variable, tolerance, steps, dt
        self.onset, self.offset = steps // 4, 3 * steps // 8
        self.trials: list[Trial] = []

    def _run(self, trials: list[Trial], steps: int) -> TwinTraces:
        self.trials = [_SILENCE, *trials]
        traces = record(
            self.model, self.variable, self.trials, steps * self.dt, self.dt, self.onset * self.dt
        )
        traces.fired[:, : self.onset] = False
        return traces

    def _failure(self, traces: TwinTraces, where: BoolArray, axiom: str, reason: str) -> Probe:
        """The verdict for the trial with the fewest input spikes among those marked."""
        trial = min(np.flatnonzero(where.any(axis=1)), key=lambda row: len(self.trials[row].inputs.times))
        at, chosen = exact(int(where[trial].argmax()) * self.dt), self.trials[trial]
        trains = chosen.inputs.truncate(stop=at), traces.outputs[trial].truncate(None, at, "[]")
        violation = Violation(axiom, reason.format(shown(at)), *trains, at)
        return Probe(self.tolerance, violation, tuple(map(float, chosen.weights)))

    def result(self, rng: np.random.Generator) -> Probe:
        once, always = (
            Ensemble([[k * self.dt for k in range(self.onset, end)]]) for end in (self.onset + 1, self.offset)
        )
        pulses = [Trial(once, [weight]) for weight in _WEIGHTS]
        traces = self._run(pulses + [Trial(always, [weight]) for weight in _WEIGHTS[::12]], self.steps)
        if traces.fired[0].any():
            return self._failure(traces, traces.fired[:1], "Axiom 3", "it fires at {} with no input at all.")
        if not (firing := traces.fired[1 : len(pulses) + 1].any(axis=1)).any():
            raise InputError(
                "No single spike fires this model, at any weight. Check on_pre and the threshold."
            )
        intervals = (train.truncate(self.onset * self.dt).shortest_interval for train in traces.outputs)
        refractory = min(filter(None, intervals), default=self.dt)
        trials = self._random_trials(_WEIGHTS[firing.argmax()], int(refractory // self.dt), rng)
        with np.errstate(all="ignore"):
            return self._judged(self._run(trials, self.steps), refractory)

    def _random_trials(self, enough: float, refractory_steps: int, rng: np.random.Generator) -> list[Trial]:
        """In turn: excitation alone, with some inhibition, and inhibition alone."""

        def train(count: int, length: int) -> list[Time]:
            # As in the paper, no input fires twice within the refractory period.
            places = np.unique(rng.integers(max(length // refractory_steps, 1), size=count))
            return [
                (self.onset + int(step)) * self.dt
                for step in places * refractory_steps + rng.integers(refractory_steps)
            ]

        trials = []
        for number in range(_RANDOM_TRIALS):
            length, count = int((self.offset - self.onset) * rng.random() ** 2), int(rng.integers(1, 6))
            excitation = [0.45 * enough] * 4
            weights = (excitation, [*excitation, -0.25 * enough], [-rng.uniform(0.25, 3) * enough])[
                number % 3
            ]
            trials.append(Trial(Ensemble(train(count, length) for _ in weights), weights))
        return trials

    def _judged(self, traces: TwinTraces, refractory: Time) -> Probe:
        rest, live = traces.potential[0], np.arange(self.steps) >= self.onset
        before_first_spike = (traces.fired.cumsum(axis=1) == 0) & live
        ceiling = np.nanmax(traces.potential[before_first_spike])
        distance = ceiling - rest[-1]
        if not distance > 0:
            raise InputError(
                f"Input does not raise {self.variable}. Name the membrane potential with variable=."
            )
        margin, ending = self.tolerance * distance, np.arange(self.steps) >= self.steps * 7 // 8
        if (unsettled := ending & (np.abs(rest - rest[-1]) > margin)).any():
            return self._failure(
                traces, unsettled[None], "Axiom 3", "with no input, it has not come to rest by {}."
            )
        lost = np.logical_or.accumulate(~(traces.without_own_spikes < ceiling + 1e3 * distance), axis=1)
        raised = live & ~lost & (np.minimum(traces.potential, ceiling) > traces.without_own_spikes + margin)
        signs = np.array([[min(each.weights) > 0, max(each.weights) < 0] for each in self.trials])
        # Below threshold, a potential that is held after a spike hides inhibition. That alone is no breach.
        raised &= signs[:, :1] | traces.fired
        away_from_rest = live & ~(np.abs(traces.potential - rest) <= margin)
        breaches = (
            (
                raised,
                "Axiom 2",
                "at {} its potential is higher than it would be without its own earlier spikes.",
            ),
            (traces.fired & signs[:, 1:], "Axiom 2", "it fires at {} on the rebound from inhibition alone."),
            (traces.fired & ending, "Axiom 2", "its own spikes keep it firing at {}, long after all input."),
            (
                away_from_rest & ending,
                "Fading memory",
                "it is not back at rest by {}. A longer duration may show that it returns.",
            ),
        )
        for where, axiom, reason in breaches:
            if where.any():
                return self._failure(traces, where, axiom, reason)
        received, fired = self._windows(traces, away_from_rest, margin)
        return Probe(self.tolerance, None, (), received, max(fired, refractory), refractory)

    def _windows(self, traces: TwinTraces, away_from_rest: BoolArray, margin: float) -> tuple[Time, Time]:
        """How long input shows in the twin or in spikes, and how long a spike parts neuron and twin."""
        twin_away_from_rest = ~(np.abs(traces.without_own_spikes - traces.potential[0]) <= margin)
        returns = ~twin_away_from_rest[:, -1:]
        differs_from_twin = np.where(
            returns, ~(np.abs(traces.potential - traces.without_own_spikes) <= margin), away_from_rest
        )
        last_input = np.array([max(each.inputs.times, default=0) // self.dt for each in self.trials])
        received = (_last((twin_away_from_rest & returns) | traces.fired) - last_input)[1:].max()
        fired = (_last(differs_from_twin) - _last(traces.fired))[traces.fired.any(axis=1)].max(initial=0)
        return exact(int(received + 1) * self.dt), exact(int(fired + 1) * self.dt)


def _last(marked: BoolArray) -> FloatArray:
    """The last step that is marked in each trial, or 0."""
    return (marked * np.arange(marked.shape[1])).max(axis=1)
