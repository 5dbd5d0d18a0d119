"""How deep to sequence, and how long to make the barcodes: simulated experiments against the truth."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from brian2wiring import InputError, SynapseTable
from brian2wiring.support.arrays import IntArray
from brian2wiring.support.progress import reporting
from brian2wiring.support.seeds import Seed
from cloning.process import clone
from cloning.reads.experiment import Experiment, Library
from cloning.reads.wiring import recover

DEPTHS = (1.0, 3.0, 10.0, 30.0, 100.0)
BARCODE_LENGTHS = (6, 8, 12, 30)
_UNKNOWN = -1


def precision_and_recall(found: SynapseTable, library: Library) -> tuple[float, float]:
    """The share of the connections found that are true, and of the true ones that are found.

    A barcode stands for the first cell that has it. A cell's second barcode counts as a false neuron.

    Parameters
    ----------
    found : SynapseTable
        The wiring from the reads, with neurons named by their barcodes.
    library : Library
        The molecules that were sequenced.

    Returns
    -------
    tuple[float, float]
        The precision, which is NaN if nothing was found, and the recall.
    """
    true, neuron = library.table.chemical, _neurons(found, library)
    pre, post, size = neuron[found.pre], neuron[found.post], np.int64(true.n_neurons)
    codes = (pre * size + post)[(pre != _UNKNOWN) & (post != _UNKNOWN)]
    right = int(np.isin(codes, true.pre * size + true.post).sum())
    return right / found.n_connections if found.n_connections else np.nan, right / true.n_connections


def rebuilt(found: SynapseTable, library: Library) -> SynapseTable:
    """The network that is cloned from the wiring found, with the original's neurons in their order.

    Reads do not tell types, weights or delays. Each barcode gets its neuron's type and model, and each
    synapse the mean weight and delay of its source and the model of its pair of types.
    Counts are scaled to the original's mean if they are
    reads. Connections of false neurons, and onto inputs, are left out.

    Parameters
    ----------
    found : SynapseTable
        The wiring from the reads, with neurons named by their barcodes.
    library : Library
        The molecules that were sequenced.

    Returns
    -------
    SynapseTable
    """
    true, copy, neuron = library.table.chemical, clone(found).in_original_order(), _neurons(found, library)
    pre, post, count = neuron[copy.pre], neuron[copy.post], copy.count
    if not library.experiment.umi_length and len(count):
        count = np.maximum(np.rint(count * true.count.mean() / count.mean()), 1).astype(np.int64)
    kept = (pre != _UNKNOWN) & (post != _UNKNOWN) & (true.neurons.role != "input")[post]
    synapses = np.maximum(np.bincount(true.pre, true.count, true.n_neurons), 1)
    weight, delay = (
        (np.bincount(true.pre, true.count * values, true.n_neurons) / synapses)[pre[kept]]
        for values in (true.weight_pA, true.delay_ms)
    )
    rows = SynapseTable(true.neurons, pre[kept], post[kept], count[kept], weight, delay.round(9)).connections
    return library.table._derived(connections=rows.with_models_of(true.connections, true.neurons.type_index))


def _neurons(found: SynapseTable, library: Library) -> IntArray:
    firsts = library.barcodes[: library.table.n_neurons]
    neuron = {barcode: k for k, barcode in reversed(list(enumerate(firsts)))}
    return np.array([neuron.get(name, _UNKNOWN) for name in found.neurons.name], np.int64)


def depth_curves(
    table: SynapseTable,
    experiment: Experiment | None = None,
    *,
    depths: Sequence[float] = DEPTHS,
    barcode_lengths: Sequence[int] = BARCODE_LENGTHS,
    score: Callable[[SynapseTable], float] | None = None,
    seed: Seed = 0,
    progress: bool = False,
) -> pd.DataFrame:
    """Simulate an experiment at each depth and barcode length, and compare what it finds with the truth.

    Parameters
    ----------
    table : SynapseTable
        The true network.
    experiment : Experiment or None
        The errors. By default those of ``Experiment()``.
    depths : Sequence[float]
        Mean numbers of reads for each connection. By default 1, 3, 10, 30 and 100.
    barcode_lengths : Sequence[int]
        Numbers of bases. By default 6, 8, 12 and 30.
    score : Callable[[SynapseTable], float] or None
        Rates the network that is cloned from the reads. That has the original's neurons, and each synapse
        has the mean weight and delay of its source and the model of its pair of types.
        By default nothing is cloned.
    seed : Seed
        The seed of all random choices. By default 0.
    progress : bool
        Whether to show the progress on standard error. By default not.

    Returns
    -------
    pd.DataFrame
        ``barcode_length``, ``depth``, ``precision`` and ``recall``, and perhaps ``score`` and
        ``original_score``.
    """
    settings = [
        replace(experiment or Experiment(), barcode_length=length, depth=depth)
        for length, depth in product(barcode_lengths, sorted(depths))
    ]
    if not settings or round(min(depths) * table.n_connections) < 1:
        raise InputError("The curves need a barcode length, and depths that each give at least one read.")
    rows, original = [], score and score(table)
    with reporting("Sequencing", len(settings), progress) as report:
        for setting in settings:
            library = setting.library(table, seed)
            found = recover(library.batches(), setting.spacer, setting.layout).table
            precision, recall = precision_and_recall(found, library)
            row = {"barcode_length": setting.barcode_length, "depth": setting.depth}
            row |= {"precision": precision, "recall": recall}
            rows.append(
                row | ({"score": score(rebuilt(found, library)), "original_score": original} if score else {})
            )
            report(len(rows))
    return pd.DataFrame(rows)
