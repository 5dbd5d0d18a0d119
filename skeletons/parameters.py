"""The parameters of a skeleton that a search may move, by kind."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from brian2wiring import InputError
from brian2wiring.errors import suggestion
from brian2wiring.support.arrays import BoolArray, FloatArray
from skeletons.description.data import SkeletonData
from skeletons.description.layouts import Line
from skeletons.description.parts import SENDING
from skeletons.description.sheets import Areas, Sheet, Unplaced
from skeletons.sampling.drafts import FREE, may_connect
from skeletons.sampling.laws import PairLaws, weight_of_each_type

# The sigmoid is stretched so that logits of ±7 give probabilities of exactly 1 and 0.
EDGE = 7.0
MARGIN = float(expit(-EDGE))


class Kind(NamedTuple):
    """How a kind of parameter is searched: as a logarithm, or else as a logit or in its ``unit``."""

    #: What a change of 1 in the vector changes, and how far from its start it may go.
    step: float
    reach: float
    is_logarithm: bool
    #: That of a user's bounds.
    unit: str | None = None


KINDS = {
    "probabilities": Kind(1.0, 0.0, False),
    "prevalences": Kind(0.25, 3.0, True),
    "weights": Kind(0.2, 3.0, True, "pA"),
    "sigma": Kind(0.15, 2.5, True, "um"),
    "positions": Kind(40.0, np.inf, False, "um"),
    "sigmas": Kind(0.25, 2.5, True, "um"),
    "elongations": Kind(0.12, 1.0, True),
    "offsets": Kind(25.0, np.inf, False, "um"),
    "pair weights": Kind(0.3, 3.0, True, "pA"),
    "delays": Kind(3.0, 20.0, False, "ms"),
}


class Parameters(NamedTuple):
    """Those of one kind: the entries ``where`` of the skeleton's array, with their values as searched."""

    names: list[str]
    values: FloatArray
    where: BoolArray


def checked_free(free: Sequence[str]) -> tuple[str, ...]:
    """What is free for each pair of types, in a fixed order."""
    words = [free] if isinstance(free, str) else list(free)
    for word in words:
        if word not in FREE:
            raise InputError(f'"{word}" cannot be made free.{suggestion(word, FREE)}')
    return tuple(word for word in FREE if word in words)


def parameters_of(skeleton: SkeletonData, laws: PairLaws, free: Sequence[str]) -> dict[str, Parameters]:
    """The parameters of each of the `KINDS`. A kind that would change nothing has none."""
    names, wired = np.array(skeleton.names, object), may_connect(laws)
    pairs, shaped = names[:, None] + "." + names, wired & (laws.sigma_um < np.inf)
    if not shaped.any() and (useless := sorted({"sigmas", "offsets"} & set(free))):
        raise InputError(f"{useless[0]} cannot be free, since distance plays no part in this skeleton.")
    has_y, has_counts = (
        not isinstance(skeleton.layout, Line),
        isinstance(skeleton.layout, Sheet | Areas | Unplaced),
    )
    by_role = np.zeros(3, bool)
    by_role[np.array(weight_of_each_type(skeleton))[laws.has_common_weight.any(axis=1)]] = True
    by_role |= skeleton.has_weights and not skeleton.projections
    has_sigma = laws.has_common_sigma.any() and "sigmas" not in free
    entries = {
        "probabilities": (pairs, to_logit(skeleton.probabilities), skeleton.allowed),
        "prevalences": (
            names,
            np.log(skeleton.prevalences.clip(1e-3)),
            skeleton.recurrent & (not has_counts),
        ),
        "weights": (
            np.array(SENDING),
            np.log(skeleton.weights_pA.clip(1e-3)),
            by_role & ("weights" not in free),
        ),
        "sigma": (np.array([""]), np.zeros(1), np.array([has_sigma])),
        "positions": (names, skeleton.positions_um, np.isfinite(skeleton.positions_um)),
        "sigmas": (pairs, np.log(laws.sigma_um), shaped & ("sigmas" in free)),
        "elongations": (pairs, np.log(laws.elongation), shaped & ("sigmas" in free and has_y)),
        "offsets": (
            pairs[..., None] + np.array([".x", ".y"], object),
            laws.offset_um,
            shaped[..., None] & [True, has_y] & ("offsets" in free),
        ),
        "pair weights": (pairs, np.log(laws.weight_pA.clip(1e-3)), wired & ("weights" in free)),
        "delays": (pairs, laws.delay_ms, wired & ("delays" in free)),
    }
    return {
        kind: Parameters(
            [f"{kind.removeprefix('pair ')}.{key}".removesuffix(".") for key in keys[where]],
            values[where],
            where,
        )
        for kind, (keys, values, where) in entries.items()
    }


def to_logit(probabilities: FloatArray) -> FloatArray:
    """The inverse of `from_logit`."""
    return logit(MARGIN + probabilities * (1 - 2 * MARGIN))


def from_logit(logits: FloatArray) -> FloatArray:
    """The stretched sigmoid."""
    return np.round(np.clip((expit(logits) - MARGIN) / (1 - 2 * MARGIN), 0, 1), 12)
