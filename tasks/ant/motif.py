"""Designed circuits from which a search starts. They give it a mechanism, and leave it the numbers."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from brian2 import Quantity

from skeletons import NeuronType, Skeleton, Task, Weights, connection_probability

#: A probability of 1 would make wiring certain, and the search would hardly lower it.
_CEILING = 0.98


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
        return full.with_values(probabilities=probabilities.clip(0, _CEILING))


def _types(
    task: Task, excitatory: Mapping[str, float], inhibitory: Mapping[str, float]
) -> dict[str, NeuronType]:
    recurrent = {name: NeuronType("excitatory", share) for name, share in excitatory.items()}
    recurrent |= {name: NeuronType("inhibitory", share) for name, share in inhibitory.items()}
    return {**task.inputs, **recurrent, **task.outputs}
