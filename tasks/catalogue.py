"""Finds a task, and the skeleton that ships with it, by name."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from brian2wiring.errors import InputError, suggestion

if TYPE_CHECKING:
    from skeletons import Skeleton

TASK_NAMES = ("timing", "patterns", "contrast", "coincidence", "ant")


def shipped_skeleton(name: str) -> Skeleton:
    """The skeleton that our search found for a task. Its ``notes`` hold the recipe."""
    from skeletons import Skeleton

    if name not in TASK_NAMES:
        raise InputError(f'No skeleton ships for "{name}".{suggestion(name, TASK_NAMES)}')
    return Skeleton.load(Path(__file__).parent / "evolved" / f"{name}.toml")
