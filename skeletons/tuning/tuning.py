"""Changes a skeleton until fresh networks fire at the recorded rates."""

from __future__ import annotations

import hashlib
import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from brian2 import Quantity

from brian2wiring import Device, InputError
from brian2wiring.support.arrays import BoolArray, FloatArray
from brian2wiring.support.atomic import PathLike
from brian2wiring.support.notes import each_note_once
from brian2wiring.support.progress import reporting
from brian2wiring.support.quantities import fraction
from brian2wiring.support.seeds import Seed, child, generator
from skeletons.description.skeleton import Skeleton
from skeletons.description.writing import skeleton_text
from skeletons.journal import Journal
from skeletons.limits import checked_count
from skeletons.runs import DURATION, SETTLE, RunSettings
from skeletons.tuning.descent import FAST_HZ, Descent, Outcome, rms
from skeletons.tuning.measuring import Laboratory
from skeletons.tuning.parameters import FreeParameters
from skeletons.tuning.probing import check_probed
from skeletons.tuning.recordings import Recordings, read_recordings
from skeletons.tuning.results import RunawayError, Tuning, tuning_of

_logger = logging.getLogger("brian2wiring.skeletons")
_LARGEST_TOLERANCE = 1e6
#: How far a later start is pushed towards quiet, and how widely it is scattered, in coordinates.
_CALMING, _SCATTER = 0.15, 0.15


@each_note_once()
def tune(
    skeleton: Skeleton,
    recordings: PathLike | pd.DataFrame,
    free: str | Sequence[str] = ("currents",),
    *,
    sheet: str | int | None = None,
    duration: Quantity = DURATION,
    settle: Quantity = SETTLE,
    input_rate: Quantity | None = None,
    networks: int = 5,
    starts: int = 3,
    tolerance: float = 1.5,
    device: str | Device | None = None,
    seed: Seed = 0,
    checkpoint: PathLike | None = None,
    progress: bool = False,
) -> Tuning:
    """Change a skeleton, and its wiring as little as possible, until fresh networks fire as recorded.

    Each step draws a fresh network, measures its `linear_response` in every condition, and solves for the
    smallest change that would give the recorded rates. The result is checked on further networks.

    Parameters
    ----------
    skeleton : Skeleton
        Where to start. The result has the same layout and scale, and holds for those.
    recordings : str, Path or DataFrame
        A table with ``type`` and ``rate_Hz``, and perhaps ``error_Hz``, ``condition``, ``stimulate``,
        ``current_pA`` and ``silence``. ``A+B`` pools types. The default error is a tenth of the rate.
    free : str or list of str, default "currents"
        What may change: ``"currents"``, ``"probabilities"``, ``"weights"``, ``"stimulus"`` (one factor on
        every ``current_pA``), or a pattern such as ``"probabilities.L4E.*"``. Bounds may follow, as values or
        as factors on the start: ``"currents=-50pA:200pA"``, ``"weights.*.E=0.5x:2x"``.
    sheet : str or int, optional
        The name of a workbook's sheet, or its number from 1. By default the first that holds a table.
    duration : Quantity, default 2500 * ms
        The length of each run.
    settle : Quantity, default 500 * ms
        Spikes before this time do not count.
    input_rate : Quantity, optional
        The Poisson rate of the input neurons. By default the ``rate`` that their type states, or none.
    networks : int, default 5
        The fresh networks on which the result is checked and its error measured.
    starts : int, default 3
        The most attempts. Another is made, from a quieter start, only if the rates were not reached.
    tolerance : float, default 1.5
        The rates are reached if the error is at most this, and no rate is off by twice as many of its errors.
    device : str or Device, optional
        Where the networks run. By default on the batch engine, in single precision.
    seed : int or SeedSequence, default 0
        Fixes every random choice. One seed gives one result.
    checkpoint : str or Path, optional
        A file in which the runs are kept. The same call resumes from it, and gives the same result.
    progress : bool, default False
        Whether to show progress on standard error.

    Returns
    -------
    Tuning
        The closest skeleton whose networks do not run away. ``reached`` says whether it is close enough.

    Raises
    ------
    InputError
        If the recordings or ``free`` do not fit the skeleton, or an argument is out of range.
    RunawayError
        If networks ran away wherever they were tried.
    """
    settings = RunSettings.checked(skeleton, duration, settle, input_rate, device)
    networks, starts = checked_count(networks, "networks", 2), checked_count(starts, "starts")
    if not fraction(tolerance, "tolerance", _LARGEST_TOLERANCE):
        raise InputError("tolerance is 0, but must be above 0.")
    check_probed(skeleton)
    recorded = read_recordings(recordings, skeleton, sheet)
    parameters = FreeParameters(skeleton, free, any(any(each.currents_pA) for each in recorded.conditions))
    if len(outside := np.flatnonzero((parameters.low > 0) | (parameters.high < 0))):
        name = parameters.listed[outside[0]].name
        _logger.warning(f"{name} starts outside its bounds, and is moved in.")
    options = {"networks": networks, "starts": starts, "tolerance": tolerance, "runs": repr(settings)}
    journal = Journal(checkpoint, options | _identity(parameters, recorded, seed))
    laboratory = Laboratory(
        parameters, _aims(recorded, parameters, settings), settings, child(seed, 0), journal
    )
    try:
        outcome = _best_outcome(
            laboratory, journal, recorded, networks, starts, tolerance, child(seed, 1), progress
        )
    finally:
        journal.save()
    if outcome is None:
        raise RunawayError(
            "Networks ran away wherever they were tried: some fired at many times the recorded rates. "
            "Free the probabilities or the weights, widen their bounds, or start with weaker excitation."
        )
    _warn_of_fast_types(skeleton, outcome, recorded)
    return tuning_of(outcome, recorded, laboratory, tolerance)


def _warn_of_fast_types(skeleton: Skeleton, outcome: Outcome, recorded: Recordings) -> None:
    """Nothing holds a type that was not recorded to a plausible rate."""
    rates_Hz = outcome.rates_Hz.mean(axis=0).max(axis=0) * np.not_equal(skeleton.roles, "input")
    for index in np.flatnonzero((rates_Hz > FAST_HZ) & ~recorded.pooling.any(axis=0)):
        _logger.warning(
            f"{skeleton.names[index]} was not recorded, and fires at {rates_Hz[index]:.0f} Hz. To lower "
            "that, add a row for it with a wide error."
        )


def _aims(recorded: Recordings, free: FreeParameters, settings: RunSettings) -> Recordings:
    """What the descent aims at. No error is below what the count of spikes in one run can show."""
    if len((aims := recorded.with_members(_charged(free))).types) > len(recorded.types):
        _logger.warning("Types that were recorded only in a pool get currents that keep them near its rate.")
    seconds = (
        (aims.pooling > 0) @ free.skeleton.type_counts() * (settings.duration_ms - settings.settle_ms) / 1000
    )
    return replace(
        aims, errors_Hz=np.maximum(aims.errors_Hz, 2 * np.sqrt(aims.rates_Hz * seconds + 1) / seconds)
    )


def _identity(free: FreeParameters, recordings: Recordings, seed: Seed) -> dict[str, object]:
    """What a checkpoint must share with the call that resumes it."""
    arrays = recordings.rates_Hz, recordings.errors_Hz, recordings.pooling, recordings.condition
    texts = {
        "skeleton": skeleton_text(free.skeleton),
        "recordings": repr([recordings.conditions, *(each.tolist() for each in arrays)]),
        "free": repr([(each.name, each.low, each.high) for each in free.listed]),
    }
    digests = {name: hashlib.sha256(text.encode()).hexdigest() for name, text in texts.items()}
    return {**digests, "seed": child(seed).generate_state(2).tolist(), "command": "tune"}


def _best_outcome(
    laboratory: Laboratory,
    journal: Journal,
    recorded: Recordings,
    networks: int,
    starts: int,
    tolerance: float,
    seed: Seed,
    progress: bool,
) -> Outcome | None:
    outcomes: list[Outcome] = []
    with reporting("Tuning", None, progress) as report:

        def on_run() -> None:
            error = "" if np.isnan(descent.error) else f", error {descent.error:.3g}"
            report(laboratory.simulations, f"from start {attempt + 1}: {laboratory.simulations} runs{error}")

        laboratory.on_run, journal.best = (
            on_run,
            lambda: skeleton_text(laboratory.free.skeleton_at(descent.point)),
        )
        for attempt in range(starts):
            free = laboratory.free if attempt else _needed(laboratory.free, recorded)
            descent = Descent(laboratory, free, networks)
            if (outcome := descent.outcome(_start(descent, free, attempt, seed))) is not None:
                outcome = outcome.judged_by(recorded, laboratory.recordings)
                if not outcome.missed(tolerance).any():
                    return outcome
                outcomes.append(outcome)
    return min(outcomes, key=lambda each: rms(each.deviations), default=None)


def _needed(free: FreeParameters, recorded: Recordings) -> FreeParameters:
    """In one condition, the recorded types' own currents can do the work, so the other currents are held."""
    is_recorded, charged = recorded.pooling.sum(axis=0) > 0, _charged(free)
    suffice = len(recorded.conditions) == 1 and charged[is_recorded].all()
    return free.holding(
        np.array([suffice and p.scale > 0 and not is_recorded[p.target] for p in free.listed])
    )


def _charged(free: FreeParameters) -> BoolArray:
    """The types whose current is free."""
    return np.isin(range(len(free.skeleton.names)), [each.target for each in free.listed if each.scale])


def _start(descent: Descent, free: FreeParameters, attempt: int, seed: Seed) -> FloatArray:
    """First the skeleton as it is, and then ever quieter ones."""
    scatter = generator(seed, attempt).normal(0, _SCATTER * bool(attempt), len(free))
    return np.clip(descent.quieter(_CALMING * min(attempt, 4)) + scatter, free.low, free.high)
