"""The probabilistic skeleton of Stöckl, Lang and Maass.

Its numbers are in `data`. Each method here hands them to the layer that does the work.
"""

from typing import Self

from brian2wiring import SynapseTable
from brian2wiring.support.arrays import IntArray
from brian2wiring.support.atomic import PathLike
from brian2wiring.support.seeds import Seed
from skeletons.description.data import SkeletonData, checked_scale
from skeletons.description.layouts import Grid, Layout
from skeletons.description.parsing import read_toml_text, skeleton_of_text
from skeletons.description.writing import save_skeleton
from skeletons.sampling.sampler import sample_network
from skeletons.sampling.scaling import at_scale


class Skeleton(SkeletonData):
    """Neuron types and the base probabilities between them, from which networks of any size are drawn.

    Two neurons ``d`` apart get ``draws`` chances of a synapse, each of p · exp(-d² / σ²). A skeleton
    never changes: `replace` and `with_values` return another.

    Parameters
    ----------
    types : Mapping[str, NeuronType]
        Each type by its name. Their order is that of every array.
    probabilities : Mapping[str, Mapping[str, float]] or array_like, optional
        The base probabilities, from 0 to 1: ``{source: {target: p}}``, in which an absent pair is 0, or a
        matrix or data frame with shape (source types, target types).
    sigma : Quantity or Mapping[str, Mapping[str, Quantity]], optional
        The distance σ at which a probability has fallen to 1/e: one for all, a matrix, or ``{source: {target:
        σ}}`` by types or roles. Without it, distance plays no part unless a projection says so.
    weights : Weights, optional
        The weight of one synapse by the role of its source, where no projection gives one.
    draws : int, default 8
        The chances of a synapse that each pair of neurons gets, and so the most synapses on a pair.
    layout : Layout, optional
        The layout that `sample` uses unless it is given another. By default `Unplaced` if every type has a
        ``count``, and else one minicolumn of unstated size.
    notes : str, default ""
        Free text, which is saved with the skeleton.
    projections : Sequence[Projection], optional
        Other rules, weights, delays and synapse models for pairs of types. A later one overrules an earlier.
    gap_junctions : Sequence[GapJunctions], optional
        The electrical synapses.
    scaling : Scaling, optional
        The rule of `scaled`. By default each neuron keeps its number of inputs.
    dt : Quantity, optional
        The time step, which its networks carry. Delays that are drawn are rounded to it.
    scale : float, default 1
        What the number of neurons is multiplied by, as `scaled` explains.

    Raises
    ------
    InputError
        If a value is out of range, a name is not a type, or the roles of a pair cannot connect.

    Examples
    --------
    >>> from brian2 import pA, um
    >>> from skeletons import Grid, NeuronType, Weights
    >>> skeleton = Skeleton(
    ...     types={
    ...         "in": NeuronType("input", per_column=2),
    ...         "E": NeuronType("excitatory", prevalence=0.8),
    ...         "I": NeuronType("inhibitory", prevalence=0.2),
    ...     },
    ...     probabilities={"in": {"E": 0.5}, "E": {"E": 0.05, "I": 0.2}, "I": {"E": 0.4}},
    ...     sigma=80 * um,
    ...     weights=Weights(15 * pA, 15 * pA, 7 * pA),
    ...     layout=Grid(4, 4, per_column=10),
    ... )
    >>> skeleton.sample(Grid(12, 12), seed=1).n_neurons
    1728
    """

    def sample(self, layout: Layout | None = None, seed: Seed = 0, *, progress: bool = False) -> SynapseTable:
        """Draw a network. Neurons are ordered by type, then by minicolumn; connections by source.

        Parameters
        ----------
        layout : Layout, optional
            Where the neurons sit, and how many there are. Whatever it leaves open is the skeleton's own.
        seed : int or SeedSequence, default 0
            Fixes every random choice. One seed gives one result.
        progress : bool, default False
            Whether to show progress on standard error.

        Returns
        -------
        SynapseTable

        Raises
        ------
        InputError
            If the layout leaves the size of a minicolumn open, or has no room for every type.
        TooLargeError
            If the work would not fit in memory.
        """
        return sample_network(at_scale(self, layout), seed, progress)

    def type_counts(self, layout: Layout | None = None) -> IntArray:
        """The number of neurons of each type in a network of that layout, with the `scale` applied."""
        sized = at_scale(self, layout)
        return SkeletonData.type_counts(sized.skeleton, sized.layout)

    def scaled(self, factor: float) -> Self:
        """The same model with ``factor`` times as many neurons, by the rule of its `Scaling`.

        The copy keeps the numbers of the full size, and a `scale`. That is applied last, when a network is
        drawn or counted. So later changes, and a layout given to `sample`, are those of the full size, and
        their order does not matter. A warning says if the neurons do not get the inputs that they should.

        Parameters
        ----------
        factor : float
            What the number of neurons is multiplied by. A grid comes as near as whole rows and columns allow.

        Returns
        -------
        Skeleton

        Raises
        ------
        InputError
            If too few neurons would be left for the rule, or it lacks the rate of a type.
        """
        if checked_scale(factor) == 1:
            return self
        scaled = self.replace(scale=self.scale * factor)
        if not isinstance(self.layout, Grid) or self.layout.per_column:
            at_scale(scaled)
        return scaled

    def save(self, path: PathLike) -> None:
        """Write a TOML file from which `load` gives an equal skeleton.

        Parameters
        ----------
        path : str or Path
            The file to write.

        Raises
        ------
        InputError
            If the output is read-only or cannot be written.
        """
        save_skeleton(self, path)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a TOML file.

        Parameters
        ----------
        path : str or Path
            The file.

        Returns
        -------
        Skeleton

        Raises
        ------
        InputError
            If the file is missing, damaged or ambiguous. The message names the place and the remedy.
        TooLargeError
            If the input is past a limit of size.
        """
        return skeleton_of_text(cls, read_toml_text(path), path)
