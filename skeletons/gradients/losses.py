"""What gradient descent minimises for each kind of task, so that a user's task needs no JAX."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from skeletons.control.imitation import Imitation, Probing, Snippets
from skeletons.evaluation.classification import Classification
from skeletons.evaluation.regression import Regression
from skeletons.evaluation.task import Task
from skeletons.gradients.circuits import Units
from skeletons.gradients.network import Activity

_USEFUL_RATES_HZ = (10.0, 70.0)
_RACING_HZ = 160.0
#: The penalty on a type's rate sets in at this share of the user's limit, and has this weight.
_SHARE_OF_THE_LIMIT, _LIMIT_PENALTY = 0.85, 2.0


class Goal(NamedTuple):
    """What a batch of trials should do in each bin of time. The last bin is the task's readout window."""

    #: For each trial, a class number, a row of spike counts in the readout window, or the last bins' actions.
    targets: Any
    #: For each bin, its length and its share of the loss.
    bin_ms: Any
    bin_weights: Any
    #: The weight of the penalty on recurrent types that are nearly silent, or that race.
    rate_penalty: Any
    #: For a class, the evidence that a spike of each of its neurons in 30 ms gives, in logits.
    sharpness: Any
    max_rate_Hz: Any = 1e9


#: Gives what to minimise, and the loss in the readout window alone, by which different plans compare.
Loss = Callable[[Activity, Units, Goal], Any]


def loss_of(task: Task | Snippets) -> Loss:
    """The loss that suits a task."""
    if isinstance(task, Imitation):
        return _actions
    if isinstance(task, Probing):
        return _agreement
    if isinstance(task, Classification):
        return _classification
    assert isinstance(task, Regression)
    return _proportions if task.up_to_scale else _amounts


def _outputs(activity: Activity, units: Units, goal: Goal) -> tuple[Any, Any]:
    """Each output's spikes, scaled to the readout window, and its mean drive: (bins, outputs, trials)."""
    lengths = goal.bin_ms[:, None, None]
    drive = (activity.arrived * units.drive_per_pA[:, :, None]).sum(axis=2) / lengths
    return units.outputs @ activity.fired * (goal.bin_ms[-1] / lengths), units.outputs @ drive


def _total(losses: Any, activity: Activity, units: Units, goal: Goal) -> Any:
    """The mean over bins and trials, and a penalty that keeps types where they can pass a gradient on."""
    spikes = units.recurrent @ activity.fired.sum(axis=0).mean(axis=1)
    rates, (low, high) = (
        jnp.log(spikes * 1000 / goal.bin_ms.sum() + 0.01),
        jnp.log(jnp.array(_USEFUL_RATES_HZ)),
    )
    penalty = (jax.nn.relu(low - rates) ** 2 + jax.nn.relu(rates - high) ** 2).mean()
    all_rates = units.types @ activity.fired.sum(axis=0).mean(axis=1) * 1000 / goal.bin_ms.sum()
    too_fast = jax.nn.relu(jnp.log((all_rates + 0.01) / (_SHARE_OF_THE_LIMIT * goal.max_rate_Hz)))
    penalty = goal.rate_penalty * penalty + _LIMIT_PENALTY * (too_fast**2).sum()
    return goal.bin_weights @ losses.mean(axis=1) + penalty, losses[-1].mean()


def _classification(activity: Activity, units: Units, goal: Goal) -> Any:
    """Cross-entropy. The drive counts as evidence too, since it has a gradient while outputs are silent."""
    spikes, drive = _outputs(activity, units, goal)
    pull = 2 * jnp.arcsinh(0.7 * drive)
    # Only the slope of the drive is unbounded. Its value would let a loss fall while all outputs saturate.
    pull -= jax.lax.stop_gradient(pull - jnp.tanh(pull / 3))
    # A neuron with no refractory period could win any margin by racing, so such spikes count for less.
    surplus = jax.nn.relu(spikes - _RACING_HZ / 1000 * goal.bin_ms[-1])
    evidence = goal.sharpness * 30 * spikes / goal.bin_ms[-1] + pull
    evidence -= goal.sharpness * 30 * (surplus - jnp.log1p(surplus)) / goal.bin_ms[-1]
    is_right = jax.nn.one_hot(goal.targets.astype(int), spikes.shape[1], axis=0)
    belief = (jax.nn.softmax(evidence, axis=1) * is_right).sum(axis=1)
    too_weak = jax.nn.relu(1.0 - jnp.arcsinh((drive * is_right).sum(axis=1)))
    too_fast = jnp.log1p(surplus).mean(axis=1)
    return _total(0.3 * too_weak + 0.3 * too_fast - jnp.log(belief + 0.01), activity, units, goal)


def _proportions(activity: Activity, units: Units, goal: Goal) -> Any:
    """One minus the cosine. The constant under the root makes a few stray spikes worth less than many."""
    spikes, drive = _outputs(activity, units, goal)
    wanted = goal.targets.T / (jnp.linalg.norm(goal.targets, axis=1) + 1e-30)
    cosine = (spikes * wanted).sum(axis=1) / jnp.sqrt((spikes**2).sum(axis=1) + 0.3)
    too_weak = jax.nn.relu(0.4 - jnp.arcsinh((drive * wanted).sum(axis=1) / (wanted.sum(axis=0) + 1e-30)))
    return _total(1 - cosine + 0.05 * too_weak, activity, units, goal)


def _amounts(activity: Activity, units: Units, goal: Goal) -> Any:
    """The squared error as a share of the targets' own size, and a pull on outputs that lack drive."""
    spikes, drive = _outputs(activity, units, goal)
    sizes = (goal.targets**2).sum(axis=1)
    errors = ((spikes - goal.targets.T) ** 2).sum(axis=1) / (sizes + 0.3 * sizes.mean() + 1)
    too_weak = jax.nn.relu(0.5 - jnp.arcsinh(drive)) * (goal.targets.T >= 1)
    return _total(errors + 0.1 * too_weak.mean(axis=1), activity, units, goal)


def _smooth_actions(spikes: Any, stray: float) -> Any:
    """Close to a `Control`'s actions, but smooth. Fewer spikes than ``stray`` are worth less than many."""
    minus, plus = spikes[:, ::2], spikes[:, 1::2]
    return (plus - minus) / (minus**4 + plus**4 + stray**4) ** 0.25


def _agreement(activity: Activity, units: Units, goal: Goal) -> Any:
    """The mean product of the actions and the targets."""
    wanted = goal.targets.transpose(1, 2, 0)
    product = (wanted * _smooth_actions(_outputs(activity, units, goal)[0][-len(wanted) :], 0.6)).mean()
    return product, product


def _actions(activity: Activity, units: Units, goal: Goal) -> Any:
    """The squared error of the actions, and a pull on muscles that should fire or rest."""
    wanted = goal.targets.transpose(1, 2, 0)
    spikes, drive = (each[-len(wanted) :] for each in _outputs(activity, units, goal))
    pulls = jnp.arcsinh(drive)
    agonist = jnp.where(wanted > 0, pulls[:, 1::2], pulls[:, ::2])
    antagonist = jnp.where(wanted > 0, pulls[:, ::2], pulls[:, 1::2])
    misdriven = jnp.abs(wanted) * (jax.nn.relu(1.3 - agonist) + jax.nn.relu(antagonist - agonist + 1))
    losses = ((_smooth_actions(spikes, 0.3) - wanted) ** 2 + 0.3 * misdriven).mean(axis=(0, 1))
    return _total(losses[None], activity, units, goal._replace(bin_weights=jnp.ones(1)))
