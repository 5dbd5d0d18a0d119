"""The papers' statements, as checks that can be run and can fail."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from matplotlib.figure import Figure

from brian2wiring.support.seeds import Seed


@dataclass(frozen=True)
class Finding:
    """What one check found. It speaks of the instances that were tried, and proves nothing beyond them."""

    holds: bool
    #: One plain sentence on what was checked.
    checked: str
    #: Draws the evidence. It is called only when a figure is wanted.
    figure: Callable[[], Figure] = field(repr=False)
    #: The numbers behind the sentence.
    measures: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Statement:
    """A theorem, lemma or example. ``check`` takes a seed, and tries it on instances."""

    #: Unique over all packages, in lower case with hyphens. It also names the figure's file.
    name: str
    #: What the paper claims, in one sentence.
    claim: str
    check: Callable[[Seed], Finding] = field(repr=False)
