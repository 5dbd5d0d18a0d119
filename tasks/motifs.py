"""Designed circuits from which a search starts. They give it a mechanism, and leave it the numbers."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from brian2 import Quantity

from skeletons import NeuronType, Skeleton, Task, Weights, connection_probability


@dataclass(frozen=True, kw_only=True)
class Motif:
    """Recurrent types with their prevalences, and the wiring among them and a task's own types."""

    excitatory: Mapping[str, float]
    inhibitory: Mapping[str, float]
    #: ``{source: {target: pA}}``: the summed weight that one target neuron gets from the source type.
    totals_pA: Mapping[str, Mapping[str, float]]
    sigma: Quantity
    weights: Weights
    #: The standard deviation of the logarithm of the factor by which each start misses each total.
    roughness: float = 0.3
    #: The greatest probability. One of 1 makes wiring certain, but the search will hardly lower it.
    ceiling: float = 0.98

    def rough_copy(self, task: Task, rng: np.random.Generator) -> Skeleton:
        """A skeleton for ``task`` that has about these totals."""
        present = {source: dict.fromkeys(row, 1.0) for source, row in self.totals_pA.items()}
        types = _types(task, self.excitatory, self.inhibitory)
        full = Skeleton(types, present, self.sigma, self.weights, layout=task.layout)
        table = full.sample()
        weight_pA = dict(zip(("input", "excitatory", "inhibitory"), full.weights_pA, strict=True))
        probabilities = np.zeros(full.allowed.shape)
        for source, row in self.totals_pA.items():
            pre = table.neurons.indices(source)
            for target, total in row.items():
                reach = connection_probability(full, table, pre[:, None], table.neurons.indices(target))
                most = full.draws * reach.sum(axis=0).mean() * weight_pA[types[source].role]
                wanted = total * rng.lognormal(0, self.roughness)
                probabilities[full.names.index(source), full.names.index(target)] = wanted / most
        return full.with_values(probabilities=probabilities.clip(0, self.ceiling))

    def absent(self, skeleton: Skeleton) -> list[str]:
        """The probabilities of ``skeleton`` that the motif lacks, or none if it has other types."""
        recurrent = {name for name, kind in zip(skeleton.names, skeleton.recurrent, strict=True) if kind}
        if recurrent != {*self.excitatory, *self.inhibitory}:
            return []
        pairs = ((skeleton.names[i], skeleton.names[j]) for i, j in np.argwhere(skeleton.allowed))
        return [
            f"probabilities.{pre}.{post}" for pre, post in pairs if post not in self.totals_pA.get(pre, ())
        ]


@dataclass(frozen=True, kw_only=True)
class LocalMotif:
    """A circuit within one minicolumn. Few neurons average little, so its probabilities are near 0 or 1."""

    excitatory: Mapping[str, float]
    inhibitory: Mapping[str, float]
    probabilities: Mapping[str, Mapping[str, float]]
    sigma: Quantity
    weights: Weights

    def rough_copy(self, task: Task, rng: np.random.Generator) -> Skeleton:
        """A skeleton for ``task`` with this wiring, faint wiring elsewhere, and about these weights and σ."""
        types = _types(task, self.excitatory, self.inhibitory)
        exact = Skeleton(types, self.probabilities, self.sigma, self.weights, layout=task.layout)
        faint = 0.015 * rng.lognormal(0, 0.7, exact.allowed.shape)
        return exact.with_values(
            probabilities=np.clip(exact.probabilities, faint, 0.985) * exact.allowed,
            weights_pA=exact.weights_pA * rng.lognormal(0, 0.1, 3),
            sigma_um=exact.sigma_um * rng.lognormal(0, 0.1),
        )


def _types(
    task: Task, excitatory: Mapping[str, float], inhibitory: Mapping[str, float]
) -> dict[str, NeuronType]:
    recurrent = {name: NeuronType("excitatory", share) for name, share in excitatory.items()}
    recurrent |= {name: NeuronType("inhibitory", share) for name, share in inhibitory.items()}
    return {**task.inputs, **recurrent, **task.outputs}
