"""The probabilistic skeleton of Stöckl, Lang and Maass.

Its numbers are in `data`. Each method here hands them to the layer that does the work.
"""

from typing import Self

from brian2wiring import SynapseTable
from brian2wiring.support.atomic import PathLike
from brian2wiring.support.seeds import Seed
from skeletons.description.data import SkeletonData
from skeletons.description.layouts import Layout
from skeletons.description.parsing import read_toml_text, skeleton_of_text
from skeletons.description.writing import save_skeleton
from skeletons.sampling.sampler import sample_network


class Skeleton(SkeletonData):
    """Neuron types and the base probabilities between them, from which networks of any size are drawn.

    Two neurons ``d`` apart get ``draws`` chances of a synapse, each of p · exp(-d² / σ²). A skeleton
    never changes: `replace` and `with_values` return another.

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

    ``probabilities`` may also be a matrix or a data frame whose rows are sources. ``sigma`` may be such a
    matrix, or ``{source: {target: σ}}`` with types or roles as keys.
    """

    def sample(self, layout: Layout | None = None, seed: Seed = 0, *, progress: bool = False) -> SynapseTable:
        """Draw a network. Neurons are ordered by type, then by minicolumn; connections by source."""
        return sample_network(self, self.resolve(layout), seed, progress)

    def save(self, path: PathLike) -> None:
        """Write a TOML file from which `load` gives an equal skeleton."""
        save_skeleton(self, path)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a TOML file."""
        return skeleton_of_text(cls, read_toml_text(path), path)
