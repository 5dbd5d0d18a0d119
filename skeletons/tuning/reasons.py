"""Says why a recorded rate was not reached."""

import numpy as np

from skeletons.tuning.descent import Outcome
from skeletons.tuning.parameters import FreeParameters
from skeletons.tuning.recordings import Recordings

_MOST_NAMED = 3


def reason_for_miss(row: int, outcome: Outcome, free: FreeParameters, recordings: Recordings) -> str:
    """The likeliest cause, from the slopes at the closest point."""
    deviation, by_network = (
        outcome.deviations[row],
        [recordings.pooled(each)[row] for each in outcome.rates_Hz],
    )
    # How far a unit of each coordinate would take this rate towards the recorded one.
    helps = -np.sign(deviation) * outcome.jacobian[row]
    is_blocked = np.where(helps > 0, free.high - outcome.point, outcome.point - free.low) < 0.01
    strongest = np.argsort(-np.abs(helps))[:_MOST_NAMED]
    blocked = [free.listed[k].name for k in strongest if is_blocked[k] and helps[k]]
    if not any(by_network):
        bounded = " within its bounds" * bool(is_blocked.any())
        return f"it stays silent, and no free parameter wakes it{bounded}. Free its current, or give it input"
    if blocked and is_blocked[strongest[0]]:
        return f"{', '.join(blocked)} would help, but cannot pass the bounds"
    if np.abs(helps).max() < 0.2 * abs(deviation):
        return "no free parameter has much effect on it. Free more"
    if np.std(by_network) / np.sqrt(len(by_network)) > abs(deviation) * recordings.errors_Hz[row] / 2:
        return (
            "it differs too much between networks. Choose a larger scale, a longer duration or more networks"
        )
    harm = outcome.deviations * (outcome.jacobian @ np.where(is_blocked, 0, helps))
    if harm.max() > -0.2 * harm[row] > 0:
        return f"what would help moves {recordings.label(int(harm.argmax()))} further off. Free more"
    if outcome.met_runaway:
        return "networks that come closer run away"
    return "the steps stopped bringing it closer. Try more starts, or free the probabilities or weights too"
