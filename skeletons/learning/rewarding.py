"""Learning by reward alone, with a three-factor rule on the synapses onto the output neurons."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from brian2 import Hz, have_same_dimensions, pA, volt
from scipy.special import softmax

from brian2wiring import THREE_FACTOR, Device, InputError, Lifetime, Spikes, SynapseModel, SynapseTable
from brian2wiring.errors import require_instance
from brian2wiring.network.connections import ConnectionTable
from brian2wiring.network.weights import in_units_of_targets
from brian2wiring.support.machine import require_memory
from brian2wiring.support.progress import reporting
from brian2wiring.support.seeds import Seed, child, generator
from skeletons.description.parts import DELAYS_MS, RECURRENT
from skeletons.evaluation.checking import checked_task, checked_trials
from skeletons.evaluation.classification import Classification
from skeletons.evaluation.networks import network_for
from skeletons.evaluation.task import Task, Trials
from skeletons.limits import checked_count

#: An output type that fires at this rate is certain of its answer. Its confidence is its share of that rate.
CERTAIN_RATE = 100 * Hz
#: The logits that certainty adds to a type's chance of giving the answer.
SHARPNESS = 15.0
#: Rewards shrink with the share of mistakes in about so many recent trials, so that the weights settle.
REMEMBERED_TRIALS = 100
#: Currents have no reversal potential, so strong inhibition can leave a neuron whole volts below its rest.
_JUMP = 100 * volt
_BYTES_PER_SYNAPSE = 200


def reinforce(
    task: Task,
    table: SynapseTable,
    examples: int = 1000,
    *,
    rule: SynapseModel = THREE_FACTOR,
    device: str | Device = "batch",
    seed: Seed = 0,
    progress: bool = False,
) -> SynapseTable:
    """Teach a network a classification by reward alone. It is never told which class was right.

    One output type gives the answer, by a chance that rises steeply with its rate. Its neurons then fire
    once, and the synapses onto them get a reward: 1 if it was right and else 0, less the type's confidence.

    Parameters
    ----------
    task : Classification
        The task.
    table : SynapseTable
        A network with the task's numbers of input and output types.
    examples : int, default 1000
        The number of trials.
    rule : SynapseModel, default THREE_FACTOR
        It needs the variable ``reward`` and the parameter ``step``, whose sign is reversed for inhibitory
        synapses. A step in pA counts multiples of the target model's unit of weight.
    device : str or Device, default "batch"
        ``"numpy"``, ``"cython"`` or ``"batch"``, or a `Device` with options.
    seed : int or SeedSequence, default 0
        One seed gives one result.
    progress : bool, default False
        Whether to show progress.

    Returns
    -------
    SynapseTable
        The network with the weights that it has reached, as static synapses. Every recurrent neuron has one
        onto every output neuron, since new ones were added at weight 0.

    Raises
    ------
    InputError
        If the task is no classification, or the network or the rule does not fit it.
    """
    check_rewardable(checked_task(task))
    table, examples = network_for(task, table), checked_count(examples, "trials")
    drawn = task.trials(table.neurons.take("input"), examples, generator(seed, 0))
    trials, goals = checked_trials(task, drawn, examples), [*range(50, examples, 50), examples]
    with reporting(f"Rewarding {task.name}", examples, progress) as report:
        stages = rewarded(task, table, trials, goals, Device.of(device), child(seed, 1), rule)
        for goal in goals:
            learned = next(stages)
            report(goal)
    return learned


def check_rewardable(task: Task) -> None:
    """Refuse a task in which an output type is not an answer."""
    if not isinstance(task, Classification):
        raise InputError(
            f"A reward goes to the output type that answered, so it needs a Classification. "
            f"{task.name} is none."
        )


def rewarded(
    task: Task,
    table: SynapseTable,
    trials: Trials,
    examples: Sequence[int],
    device: Device,
    seed: Seed,
    rule: SynapseModel = THREE_FACTOR,
) -> Iterator[SynapseTable]:
    """The network after each number of ``examples``, which rise."""
    assert isinstance(task, Classification)
    wired = with_silent_synapses(table)
    plastic = with_plastic_outputs(wired, rule)
    driven, answers = plastic.with_driven("output", _JUMP), plastic.neurons.take("output").types
    life = Lifetime(driven, device=device, dt=task.dt, record="output", seed=child(seed, 0))
    drives, rng, mistakes = driven.drives, generator(seed, 1), 1.0
    sizes = np.bincount(plastic.neurons.take("output").type_index)
    own_drives = [drives.pre[driven.neurons.type[drives.post] == name] for name in answers]
    prompts = [Spikes(driven.neurons, own, np.zeros(len(own))) for own in own_drives]
    for goal in examples:
        for trial in range(life.n_trials, goal):
            spikes = life.run(task.duration, trials.inputs.in_trials(trial))
            (counts,) = spikes.counts_by_type(task.duration - task.window)
            confidence = counts / sizes / float(task.window * CERTAIN_RATE)
            answer = rng.choice(len(answers), p=softmax(SHARPNESS * confidence))
            is_right = task.score(np.array([answer]), trials.targets[trial : trial + 1])[0] > 0
            if surprise := is_right - min(confidence[answer], 1):
                life.reward(surprise * mistakes, answers[answer], inputs=prompts[answer])
            mistakes += ((not is_right) - mistakes) / REMEMBERED_TRIALS
        reached = life.learned().connections.weight_pA
        yield wired._derived(connections=wired.connections.with_weights(reached))


def with_plastic_outputs(table: SynapseTable, rule: SynapseModel = THREE_FACTOR) -> SynapseTable:
    """The network with the rule on all synapses from recurrent onto output neurons."""
    require_instance(rule, SynapseModel, "rule", "a SynapseModel, such as THREE_FACTOR")
    if "step" not in rule.parameters or "reward" not in rule.parsed.names:
        raise InputError('The rule needs the variable "reward" and the parameter "step", as in THREE_FACTOR.')
    neurons = table.neurons
    for model, members in neurons.populations.items():
        step, targets = rule.parameters["step"], np.intersect1d(members, neurons.outputs)
        if have_same_dimensions(step, pA):
            step = step / pA * model.weight_unit
        for role, sign in zip(RECURRENT, (1, -1), strict=True):
            if len(sources := np.flatnonzero(neurons.role == role)) and len(targets):
                table = table.with_synapse_model(rule.with_parameters(step=sign * step), sources, targets)
    return table


def with_silent_synapses(table: SynapseTable) -> SynapseTable:
    """Adds a synapse of weight 0 from each recurrent neuron onto each output that it does not reach."""
    neurons, rows = table.neurons, in_units_of_targets(table.connections, table.neurons)
    sources = np.flatnonzero(np.isin(neurons.role, RECURRENT))
    size = len(sources) * len(neurons.outputs)
    require_memory(_BYTES_PER_SYNAPSE * size, f"{size:,} plastic synapses", "Use a smaller network.")
    pairs = (sources[:, None] * len(neurons) + neurons.outputs).ravel()
    absent = np.setdiff1d(pairs, rows.pre.astype(np.int64) * len(neurons) + rows.post)
    pre, post = (each.astype(np.int32) for each in np.divmod(absent, len(neurons)))
    inhibits = neurons.role[pre] == "inhibitory"
    delay_ms = np.where(inhibits, DELAYS_MS["inhibitory"], DELAYS_MS["excitatory"])
    added = ConnectionTable(pre, post, np.ones(len(pre), np.int32), np.zeros(len(pre)), delay_ms, inhibits)
    return table._derived(connections=ConnectionTable.joined([rows, added]))
