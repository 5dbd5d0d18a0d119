"""The conditions under which a skeleton's networks are drawn and run."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

from brian2wiring import InputError, SynapseTable
from brian2wiring.errors import suggestion
from brian2wiring.support.quantities import fraction
from brian2wiring.support.seeds import Seed, child
from skeletons.damage import perturbations
from skeletons.damage.perturbations import LARGEST_AMPLITUDE
from skeletons.description.layouts import Grid, Layout
from skeletons.description.skeleton import Skeleton
from skeletons.sampling.drafts import Draft


@dataclass(frozen=True, kw_only=True)
class Condition:
    """Perturbations by their strength, and another layout. The default changes nothing."""

    #: The share of synapses removed, the least likely first.
    pruning: float = 0.0
    #: The share of synapses removed at random.
    random_pruning: float = 0.0
    #: The share of synapses removed, the least likely first, and grown again elsewhere.
    regrowth: float = 0.0
    #: Multiplicities are scaled by 1 ± this.
    jitter: float = 0.0
    #: Each transmitted spike is scaled by 1 ± this.
    noise: float = 0.0
    #: The share of recurrent and output neurons deleted.
    deletion: float = 0.0
    #: In place of the task's own. A grid without ``per_column`` keeps the task's.
    layout: Layout | None = None

    def __post_init__(self) -> None:
        for name in STRENGTHS:
            most = LARGEST_AMPLITUDE if name in ("jitter", "noise") else 1.0
            object.__setattr__(self, name, fraction(getattr(self, name), name, most))

    def __str__(self) -> str:
        parts = [f"{name}={getattr(self, name):g}" for name in STRENGTHS if getattr(self, name)]
        if isinstance(self.layout, Grid):
            parts.append(f"grid={self.layout.rows}x{self.layout.columns}")
        return ",".join(parts) or "clean"

    @classmethod
    def parse(cls, text: str) -> Condition:
        """From ``"clean"``, ``"noise=0.75"`` or ``"pruning=0.1,grid=6x6"``.

        Parameters
        ----------
        text : str
            Perturbations with their strengths, separated by commas.

        Returns
        -------
        Condition

        Raises
        ------
        InputError
            If a name or a value is wrong.
        """
        arguments: dict[str, object] = {}
        for part in text.split(",") if text != "clean" else []:
            name, _, value = (piece.strip() for piece in part.partition("="))
            if name not in (known := (*STRENGTHS, "grid")):
                raise InputError(f'"{name}" is not a perturbation.{suggestion(name, known)}')
            try:
                if name == "grid":
                    rows, columns = map(int, value.lower().split("x"))
                    arguments["layout"] = Grid(rows, columns)
                else:
                    arguments[name] = float(value)
            except ValueError:
                raise InputError(f'"{part}" must be written like noise=0.75 or grid=6x6.') from None
        return cls(**arguments)  # type: ignore[arg-type]

    def layout_for(self, layout: Layout) -> Layout:
        """The layout in which networks are drawn.

        Parameters
        ----------
        layout : Layout
            The task's own.

        Returns
        -------
        Layout
        """
        if isinstance(self.layout, Grid) and isinstance(layout, Grid) and self.layout.per_column is None:
            return replace(layout, rows=self.layout.rows, columns=self.layout.columns)
        return layout if self.layout is None else self.layout

    def network(self, skeleton: Skeleton | Draft, layout: Layout, seed: Seed) -> SynapseTable:
        """The network that ``seed`` gives under any condition, with this one's damage done.

        Parameters
        ----------
        skeleton : Skeleton
            The skeleton to draw from.
        layout : Layout
            The task's own.
        seed : int or SeedSequence
            One seed gives one result.

        Returns
        -------
        SynapseTable
        """
        layout = self.layout_for(layout)
        table = skeleton.sample(layout, seed)
        if self.regrowth:
            table = perturbations.prune_and_regrow(table, skeleton, self.regrowth, child(seed, 101), layout)
        if self.pruning:
            table = perturbations.prune_unlikely(table, skeleton, self.pruning, child(seed, 101))
        if self.random_pruning:
            table = perturbations.prune_at_random(table, self.random_pruning, child(seed, 102))
        if self.jitter:
            table = perturbations.jitter_counts(table, self.jitter, child(seed, 103))
        if self.deletion:
            table = perturbations.delete_neurons(table, self.deletion, child(seed, 104))
        return table


STRENGTHS = tuple(field.name for field in fields(Condition) if field.name != "layout")
CLEAN = Condition()
