"""Tables of scores as CSV. Each row carries the version of the format."""

import numpy as np
import pandas as pd

from brian2wiring import InputError
from brian2wiring.formats.tabular.guarding import unguarded
from brian2wiring.formats.tabular.writing import write_csv
from brian2wiring.support.atomic import PathLike, atomic_file

FORMAT = 1
_TYPE_SCORES = ("format", "types", "common", "low", "high")


def save_scores(scores: pd.DataFrame, path: PathLike) -> None:
    """Write the results of `robustness_curves` or `compare_types`, to five decimals."""
    kept = scores.drop(columns="skeleton", errors="ignore").round(5).assign(format=FORMAT)
    with atomic_file(path) as scratch:
        write_csv(scratch, {name: kept[name].to_numpy() for name in kept.columns})


def load_type_scores(path: PathLike) -> pd.DataFrame:
    """What `save_scores` wrote for `compare_types`."""
    try:
        scores = pd.read_csv(path, dtype={"task": str} | dict.fromkeys(_TYPE_SCORES, float))
        if not np.isfinite(scores[list(_TYPE_SCORES[:3])]).all(axis=None):
            raise ValueError("a number is missing")
        scores = scores.assign(task=unguarded(scores["task"]))[["task", *_TYPE_SCORES]]
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path} is not as compare-types wrote it ({error}). Give the file that it wrote, unchanged."
        ) from None
    if (version := scores["format"].max()) > FORMAT:
        raise InputError(
            f"{path} has format {version:g}, but this version reads up to {FORMAT}. Update brian2wiring."
        )
    return scores
