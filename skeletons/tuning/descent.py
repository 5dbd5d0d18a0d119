"""The course of tuning: reach a state whose gains can be measured, descend, and check on fresh networks."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from brian2wiring.support.arrays import BoolArray, FloatArray
from skeletons.tuning.measuring import STRESS, Laboratory, Sample
from skeletons.tuning.parameters import STIMULUS, FreeParameters
from skeletons.tuning.probing import has_run_away, runaway_Hz
from skeletons.tuning.recordings import Recordings
from skeletons.tuning.steps import RADIUS, corrected, rescaled, step_from

#: The most that one step changes a current, and the least change of any coordinate that is worth a try.
_MOST_RADIUS, _LEAST_RADIUS = 1.0, 0.008
_MOST_STEPS, _PATIENCE, _MOST_NUDGES, _MOST_RETREATS = 60, 6, 20, 4
_USUAL_ROUNDS, _MOST_ROUNDS = 3, 6
#: An error at which single networks no longer show the way, and a deviation that is not worth correcting.
_GOOD_ERROR, _SMALL_DEVIATION = 0.5, 0.25
#: The most that a step aims to raise and to lower the logarithm of a rate. Beyond, it is far from linear.
_MOST_RISE, _MOST_FALL = 1.5, 0.7
_SILENT_SHARE = 0.02
#: A rate that is suspect in a type of which no recording says otherwise.
FAST_HZ = 100.0


def rms(deviations: FloatArray) -> float:
    """The root mean square."""
    return float(np.sqrt(np.mean(deviations**2)))


class _Foothold(NamedTuple):
    """A point at which a network behaved, and its slopes."""

    point: FloatArray
    rates_Hz: FloatArray
    jacobian: FloatArray
    error: float


@dataclass(frozen=True, eq=False)
class Outcome:
    """A point at which none of several fresh networks ran away."""

    point: FloatArray
    #: With shape (networks, conditions, types).
    rates_Hz: FloatArray
    #: Those of the networks' mean.
    deviations: FloatArray
    jacobian: FloatArray
    #: Whether the way to better points led to networks that ran away.
    met_runaway: bool = False

    def judged_by(self, recorded: Recordings, aims: Recordings) -> Outcome:
        """In terms of the recordings as they were given, from which the ``aims`` of the descent were made."""
        n_rows = len(recorded.types)
        jacobian = self.jacobian[:n_rows] * (aims.errors_Hz[:n_rows] / recorded.errors_Hz)[:, None]
        return replace(self, deviations=recorded.deviations(self.rates_Hz.mean(axis=0)), jacobian=jacobian)

    def missed(self, tolerance: float) -> BoolArray:
        """The rates that are twice the tolerance off or, if the error is too high, once."""
        return np.abs(self.deviations) > tolerance * (1 + (rms(self.deviations) <= tolerance))


class Descent:
    """One attempt, from one start."""

    def __init__(self, laboratory: Laboratory, free: FreeParameters, networks: int) -> None:
        self._laboratory, self._networks = laboratory, networks
        self._free, self._recordings = free, laboratory.recordings
        self._excites = np.equal(self._free.skeleton.roles, "excitatory")
        self._met_runaway = False
        #: The latest point that was kept, and its error, for reports of progress.
        self.point: FloatArray = np.zeros(len(self._free))
        self.error = np.nan

    def outcome(self, start: FloatArray) -> Outcome | None:
        """The best that can be had from this start, or None if every network on the way could run away."""
        footholds = self._descend(self._awake_and_calm(start))
        for foothold in _retreats(footholds):
            if (found := self._polished(foothold)) is not None:
                return found
            self._met_runaway = True
        return None

    def _saturated(self, rates_Hz: FloatArray, least_Hz: float = 0.0) -> BoolArray:
        """The types that fire far above anything that was recorded, and above ``least_Hz``.

        Of those that were not recorded, only excitatory ones count, since no other can sustain a runaway.
        """
        roles, is_recorded = np.array(self._free.skeleton.roles), self._recordings.pooling.any(axis=0)
        floor_Hz = np.select([is_recorded & (roles != "input"), self._excites], [least_Hz, FAST_HZ], np.inf)
        return (rates_Hz > np.maximum(floor_Hz, runaway_Hz(self._recordings.rates_Hz.max()))).any(axis=0)

    def _awake_and_calm(self, point: FloatArray) -> Sample:
        """Gains say nothing of a silent type or a saturated network, so those are first pushed by signs."""
        recordings, excites = self._recordings, self._excites
        members, wanted_Hz = recordings.pooling > 0, recordings.rates_Hz
        strides, last = np.full(len(excites), RADIUS / 3), np.zeros(len(excites))
        for _ in range(_MOST_NUDGES):
            sample = self._laboratory.sample(point)
            fires = recordings.pooled(sample.rates_Hz) > _SILENT_SHARE * wanted_Hz
            push = 1.0 * (members[wanted_Hz > 0].any(axis=0) & ~members[fires].any(axis=0))
            saturated = self._saturated(sample.rates_Hz)
            push = -1.0 * excites if saturated[excites].any() else push - saturated
            strides *= np.select([push * last < 0, push * last > 0], [0.4, 1.8], 1)
            last = np.where(push, push, last)
            moved = np.clip(point + self._pushed(push * strides), self._free.low, self._free.high)
            if np.array_equal(moved, point):
                break
            point = moved
        return sample

    def quieter(self, amount: float) -> FloatArray:
        """A move that takes so much input from each excitatory type."""
        return self._pushed(-amount * self._excites)

    def _pushed(self, amounts: FloatArray) -> FloatArray:
        """A move that gives each type more input by its amount: a current if it can, or else by wiring."""
        listed, roles = self._free.listed, self._free.skeleton.roles
        charged = {each.target for each in listed if each.scale}
        move = np.zeros(len(listed))
        for place, each in enumerate(listed):
            amount = 0.0 if each.kind == STIMULUS else amounts[each.target]
            if each.pair is None:
                move[place] = amount
            # A saturated network sustains itself whatever its currents, so only the wiring can calm it.
            elif each.target not in charged or amount < 0:
                move[place] = -amount if roles[each.pair.source] == "inhibitory" else amount
        return move

    def _descend(self, sample: Sample) -> list[_Foothold]:
        """Take steps, each judged on a fresh network, while they bring something."""
        footholds, radius, best, waited, refused = list[_Foothold](), RADIUS, np.inf, 0, 0
        for _ in range(_MOST_STEPS):
            error = rms(np.multiply(*self._log_ratios(sample.rates_Hz)))
            last = footholds[-1] if footholds else None
            is_kept = last is None or self._is_acceptable(sample, error, last, refused)
            refused = 0 if is_kept else refused + 1
            if is_kept and (jacobian := self._slopes(sample, error, footholds)) is not None:
                footholds.append(_Foothold(sample.point, sample.rates_Hz, jacobian, error))
                self.point, self.error = sample.point, rms(self._recordings.deviations(sample.rates_Hz))
                radius = min(radius * 1.5, _MOST_RADIUS) if not last or error < last.error else radius * 0.8
            elif last is None:
                return []
            else:
                radius = min(radius, float(np.abs(sample.point - last.point).max())) / 2
            best, waited = (error, 0) if error < 0.97 * best else (best, waited + 1)
            if footholds[-1].error < _GOOD_ERROR or waited >= _PATIENCE or radius < _LEAST_RADIUS:
                break
            point = self._next_point(footholds[-1], radius)
            if np.abs(point - footholds[-1].point).max() < 1e-4:
                break
            sample = self._laboratory.sample(point)
        return footholds

    def _log_ratios(self, rates_Hz: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The logarithm of each rate over the recorded one, and the factor that makes a deviation of it.

        Near the goal, that is the plain deviation. Far from it, a silent type counts as much as a wild one.
        """
        recordings = self._recordings
        floor_Hz = 0.05 * recordings.rates_Hz + 0.3 * recordings.errors_Hz
        ratios = (recordings.pooled(rates_Hz) + floor_Hz) / (recordings.rates_Hz + floor_Hz)
        return np.log(ratios), (recordings.rates_Hz + floor_Hz) / recordings.errors_Hz

    def _next_point(self, here: _Foothold, radius: float) -> FloatArray:
        logarithms, factors = self._log_ratios(here.rates_Hz)
        within_reach = np.clip(logarithms, -_MOST_RISE, _MOST_FALL) * factors
        return step_from(
            here.point, within_reach, here.jacobian / np.exp(logarithms)[:, None], self._free, radius
        )

    def _is_acceptable(self, sample: Sample, error: float, last: _Foothold, refused: int) -> bool:
        if has_run_away(sample.rates_Hz, np.maximum(last.rates_Hz, self._recordings.rates_Hz.max())):
            self._met_runaway = True
            return False
        # Fresh networks differ, so a step that seems slightly worse may well be a good one. After two shorter
        # steps have failed too, it is the last error that was lucky.
        return error < (1.1 if refused < 2 else 2) * last.error + 0.1

    def _slopes(self, sample: Sample, error: float, footholds: list[_Foothold]) -> FloatArray | None:
        """New slopes, unless the network is near its goal and the last ones were new."""
        is_new = len(footholds) == 1 or (footholds and footholds[-1].jacobian is not footholds[-2].jacobian)
        if is_new and max(error, footholds[-1].error / 2) < 2 * _GOOD_ERROR:
            return footholds[-1].jacobian
        jacobian = sample.jacobian()
        self._met_runaway |= jacobian is None
        return jacobian

    def _polished(self, foothold: _Foothold) -> Outcome | None:
        """Check a point on several networks, and correct it by the mean of all that have been run near it."""
        point, jacobian, found, chance = foothold.point, foothold.jacobian, list[Outcome](), 0.0
        for number in range(1, _MOST_ROUNDS + 1):
            if (outcome := self._checked(point, jacobian)) is None:
                self._met_runaway = True
                break
            self.point, self.error = point, rms(outcome.deviations)
            by_network = np.array([self._recordings.deviations(each) for each in outcome.rates_Hz])
            noise = by_network.std(axis=0, ddof=1) / np.sqrt(self._networks)
            if found:
                change = outcome.deviations - found[-1].deviations
                jacobian = rescaled(jacobian, point - found[-1].point, change, 2 * float(noise @ noise))
            found.append(outcome)
            expected = _expected(point, found, jacobian)
            moved, chance = corrected(point, expected, jacobian, self._free), rms(noise)
            doubt = max(np.abs(jacobian @ (moved - point)).max(), noise.max() / np.sqrt(number))
            if doubt < _SMALL_DEVIATION or (number >= _USUAL_ROUNDS and self.error < _GOOD_ERROR):
                break
            point = moved
        # Among points that chance cannot tell apart, all networks together decide, and not the luckiest few.
        least = min((rms(each.deviations) for each in found), default=0)
        alike = [each for each in found if rms(each.deviations) <= least + 2 * chance]
        best = min(alike, key=lambda each: rms(_expected(each.point, found, jacobian)), default=None)
        return best and replace(best, met_runaway=self._met_runaway)

    def _checked(self, point: FloatArray, jacobian: FloatArray) -> Outcome | None:
        """Fresh networks, unless one runs away, or another does whose excitation is slightly stronger."""
        found: list[FloatArray] = []
        recorded_Hz = ((self._recordings.pooling > 0) * self._recordings.rates_Hz[:, None]).max(axis=0)
        for stress in [STRESS] + [1.0] * self._networks:
            found.append(self._laboratory.sample(point, stress).rates_Hz)
            calmest_Hz = np.maximum(np.min(found, axis=0), recorded_Hz)
            is_saturated = self._saturated(found[-1], FAST_HZ).any()
            if is_saturated or has_run_away(np.max(found, axis=0), calmest_Hz):
                return None
        rates_Hz = np.array(found[1:])
        deviations = self._recordings.deviations(rates_Hz.mean(axis=0))
        return Outcome(point, rates_Hz, deviations, jacobian)


def _expected(point: FloatArray, found: list[Outcome], jacobian: FloatArray) -> FloatArray:
    """The deviations at a point, from all that have been measured near it."""
    return np.mean([each.deviations + jacobian @ (point - each.point) for each in found], axis=0)


def _retreats(footholds: list[_Foothold]) -> Iterator[_Foothold]:
    """The best foothold, and then earlier ones at growing distances, for when that proves unsafe."""
    if footholds:
        best = int(np.argmin([each.error for each in footholds]))
        places = [max(best + 1 - 2**k, 0) for k in range(_MOST_RETREATS)]
        yield from (footholds[place] for place in dict.fromkeys([*places, 0]))
