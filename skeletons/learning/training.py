"""Trains every synapse of one network by spiking gradients, as the counterpart of a search for a skeleton."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from brian2wiring import InputError, SynapseTable, UnsupportedError
from brian2wiring.support.quantities import whole_number
from brian2wiring.support.seeds import Seed, child, generator
from skeletons.damage.conditions import CLEAN, Condition
from skeletons.description.parts import DELAYS_MS
from skeletons.evaluation.checking import checked_task
from skeletons.evaluation.classification import Classification
from skeletons.evaluation.networks import damaged, network_for
from skeletons.evaluation.regression import Regression
from skeletons.evaluation.task import Task, overrides
from skeletons.learning.controls import allowed_connections

STEPS = 4000
_MOST_STEPS = 10_000_000
#: The base probability of the random wiring, from inputs and from recurrent neurons.
_FROM_INPUTS, _FROM_RECURRENT = 0.15, 0.03


def train(
    task: Task,
    table: SynapseTable | None = None,
    *,
    steps: int = STEPS,
    conditions: Sequence[Condition] = (CLEAN,),
    seed: Seed = 0,
    progress: bool = False,
) -> SynapseTable:
    """Train the strength of every connection that one network could have, by gradients through its spikes.

    A neuron keeps its sign and its delay. A connection's strength becomes a whole number of synapses of about
    the weight that they had at the start, so that the result can be damaged, cloned and fitted.

    Parameters
    ----------
    task : Classification or Regression
        The task.
    table : SynapseTable, optional
        The network to begin from. By default the task's neurons, wired at random.
    steps : int, default 4000
        The steps of gradient descent, each on 16 fresh trials.
    conditions : sequence of Condition, default no damage
        The steps take turns among these, as in `evolve`.
    seed : int or SeedSequence, default 0
        One seed gives one result.
    progress : bool, default False
        Whether to show progress.

    Returns
    -------
    SynapseTable

    Raises
    ------
    InputError
        If the network does not fit the task, or a condition asks for another grid.
    UnsupportedError
        If no gradient can pass through the task or the network.
    """
    _check_has_loss(checked_task(task))
    steps = whole_number(steps, "steps", 1, _MOST_STEPS)
    if not conditions or not all(isinstance(each, Condition) for each in conditions):
        raise InputError("conditions must list at least one Condition.")
    table = network_for(task, _random_network(task, child(seed, 0)) if table is None else table)
    _check_trainable(table)
    for condition in conditions:
        damaged(table, condition, seed)
    from skeletons.learning.descent import SynapseDescent  # This loads JAX.

    return SynapseDescent(task, table, tuple(conditions), child(seed, 1)).run(steps, progress)


def _random_network(task: Task, seed: Seed) -> SynapseTable:
    """A sample of a skeleton whose probabilities are drawn around two weak levels."""
    blank = task.blank(*task.recurrent_types)
    level = np.where(np.equal(blank.roles, "input"), _FROM_INPUTS, _FROM_RECURRENT)[:, None]
    drawn = level * generator(seed, 0).lognormal(0, 1, blank.allowed.shape)
    return blank.with_values(drawn.clip(max=1) * blank.allowed).sample(task.layout, child(seed, 1))


def _check_has_loss(task: Task) -> None:
    if not isinstance(task, Classification | Regression) or overrides(task, "play"):
        raise UnsupportedError(
            f"Synapses are trained on the loss of a Classification or a Regression, and {task.name} has none."
        )


def _check_trainable(table: SynapseTable) -> None:
    """Refuse what the differentiable network would leave out."""
    role, rows = table.neurons.role, table.connections
    faults = {
        ", ".join(table.features): bool(table.features),
        "delays other than those of their source's role": any(
            (rows.delay_ms[role[rows.pre] == name] != delay_ms).any() for name, delay_ms in DELAYS_MS.items()
        ),
        "signs other than those of their source's role": (
            rows.inhibits != (role[rows.pre] == "inhibitory")
        ).any(),
        "connections that no skeleton makes": not allowed_connections(table.neurons)[
            rows.pre, rows.post
        ].all(),
        "no synapse of any weight": not rows.weight_pA.any(),
    }
    if found := [fault for fault, is_there in faults.items() if is_there]:
        raise UnsupportedError(
            f"Synapses cannot be trained in a network with {found[0]}. Begin from a sample of a skeleton "
            "in the paper's form, or from random wiring."
        )
