"""The tasks of the skeleton paper, and the skeleton evolved for each."""

from tasks.ant import Ant
from tasks.catalogue import TASK_NAMES, shipped_recordings, shipped_skeleton, task_named
from tasks.images import Coincidence, Contrast, Surround
from tasks.memory import Longer, Match
from tasks.motifs import Motifs
from tasks.motion import Motion
from tasks.patterns import Patterns
from tasks.pole import Pole
from tasks.timing import Timing

__all__ = [
    "TASK_NAMES",
    "Ant",
    "Coincidence",
    "Contrast",
    "Longer",
    "Match",
    "Motifs",
    "Motion",
    "Patterns",
    "Pole",
    "Surround",
    "Timing",
    "shipped_recordings",
    "shipped_skeleton",
    "task_named",
]
