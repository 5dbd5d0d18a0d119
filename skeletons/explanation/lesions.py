"""Removes types and connections from a skeleton, one at a time and then as many as it can spare."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from brian2wiring import UnsupportedError
from brian2wiring.support.arrays import BoolArray
from skeletons.description.layouts import Grid, Line
from skeletons.description.parts import NeuronType
from skeletons.description.skeleton import Skeleton

#: The type that holds the neurons of all removed types, so that the others keep their numbers.
UNUSED = "unused"


def check_removable(skeleton: Skeleton) -> None:
    """Refuse a skeleton whose types stay connected when their probabilities are 0."""
    kept = {
        "a fixed number of inputs": any(pair.settings.inputs for pair in skeleton.wirings.chemical()),
        "gap junctions": skeleton.gap_junctions,
    }
    for feature in filter(kept.get, kept):
        raise UnsupportedError(
            f"explain removes a type or a connection by its probabilities, and so cannot take a skeleton "
            f"with {feature}. evaluate --controls gives the controls without those lesions."
        )


def parts_of(skeleton: Skeleton) -> dict[tuple[str, str], BoolArray]:
    """Each recurrent type and each connection between types, with the probabilities that go with it.

    Parameters
    ----------
    skeleton : Skeleton
        The skeleton.

    Returns
    -------
    dict
        From ``(name, "")`` for a type, and ``(source, target)`` for a connection, to a mask of shape
        (types, types).
    """
    names, one = skeleton.names, np.eye(len(skeleton.names), dtype=bool)
    types = {(names[k], ""): one[k] | one[k][:, None] for k in np.flatnonzero(skeleton.recurrent)}
    pairs = np.argwhere(skeleton.probabilities > 0)
    return types | {(names[i], names[j]): one[i][:, None] & one[j] for i, j in pairs}


def without(skeleton: Skeleton, mask: BoolArray) -> Skeleton:
    """The skeleton with some probabilities at 0.

    Parameters
    ----------
    skeleton : Skeleton
        The skeleton.
    mask : ndarray of bool, shape (types, types)
        What to remove.

    Returns
    -------
    Skeleton
    """
    return skeleton.with_values(probabilities=skeleton.probabilities * ~mask)


def pared_down(skeleton: Skeleton, parts: Sequence[BoolArray], works: Callable[[Skeleton], bool]) -> Skeleton:
    """Remove parts for as long as the skeleton works, until no single further part can go.

    Parameters
    ----------
    skeleton : Skeleton
        The skeleton.
    parts : sequence of ndarray
        Masks, in the order in which to try them.
    works : callable
        Whether a skeleton is still good enough.

    Returns
    -------
    Skeleton
    """
    while True:
        before = np.count_nonzero(skeleton.probabilities)
        for part in parts:
            if skeleton.probabilities[part].any() and works(smaller := without(skeleton, part)):
                skeleton = smaller
        if np.count_nonzero(skeleton.probabilities) == before:
            return skeleton


def with_unused_types_merged(skeleton: Skeleton) -> Skeleton:
    """The skeleton with one idle type, `UNUSED`, in place of all recurrent types that have no connection.

    Parameters
    ----------
    skeleton : Skeleton
        The skeleton, in the task's layout.

    Returns
    -------
    Skeleton
    """
    present = skeleton.probabilities > 0
    idle = skeleton.recurrent & ~present.any(axis=0) & ~present.any(axis=1)
    if (
        not idle.any()
        or skeleton.extensions()
        or not isinstance(skeleton.layout, Grid | Line)
        or UNUSED in np.array(skeleton.names)[~idle]
    ):
        return skeleton
    layout = skeleton.layout
    counts = skeleton.type_counts() // (layout.rows * layout.columns if isinstance(layout, Grid) else 1)
    types = {}
    for k, (name, kind) in enumerate(skeleton.types.items()):
        if idle[k]:
            types[UNUSED] = NeuronType("excitatory", float(counts[idle].sum()))
        else:
            types[name] = replace(kind, prevalence=float(counts[k])) if skeleton.recurrent[k] else kind
    sigma = skeleton.sigma
    if sigma is not None and np.ndim(sigma):
        sigma = skeleton.by_pair(sigma, present)
    return skeleton.replace(types=types, sigma=sigma)
