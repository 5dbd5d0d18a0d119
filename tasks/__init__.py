"""The tasks of the skeleton paper, and the skeleton evolved for each."""

from tasks.catalogue import TASK_NAMES, shipped_skeleton

__all__ = ["TASK_NAMES", "shipped_skeleton"]
