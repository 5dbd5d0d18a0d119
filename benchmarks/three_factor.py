"""A network of timing-found relearns its classes in reverse order, in a plain Brian2 script.

The toolkit gives the wiring, the trials and the text of the models. The groups, the synapses, the trials'
order, the answers and the rewards are written here, so this shares no code with `reinforce` or the engine.

    python benchmarks/three_factor.py [NETWORKS [TARGET]]
"""

import sys
import time

import brian2 as b2
import numpy as np
from brian2 import Hz, ms, pA
from scipy.linalg import block_diag

from brian2wiring import GLIF1, GLIF1_INHIBITORY, THREE_FACTOR
from tasks import shipped_skeleton
from tasks.transfer import Swapped

TEST, LESSONS = 100, 800
#: In steps of 1 ms: the readout window, the answer, and a rest in which the spikes under way are lost.
WINDOW, ANSWER, REST, PERIOD = 170, 200, 210, 214


def group_of(model, size):
    return b2.NeuronGroup(
        size,
        model.equations,
        threshold=model.threshold,
        reset=model.reset,
        refractory=model.refractory,
        method=model.method,
        namespace=dict(model.parameters),
    )


class Animal:
    """The networks side by side. Each is tested, taught by reward, and tested again."""

    def __init__(self, tables, rng):
        self.rng, self.n = rng, len(tables)
        role = np.concatenate([table.neurons.role for table in tables])
        self.members = {name: np.flatnonzero(role == name) for name in dict.fromkeys(role)}
        strengths = [abs(table.to_matrix("total_pA")).toarray() for table in tables]
        self.strength_pA = block_diag(*strengths)
        self.same_network = block_diag(*(np.ones(each.shape, bool) for each in strengths))
        inputs = tables[0].neurons.take("input")
        lives = [Swapped().trials(inputs, 2 * TEST + LESSONS, rng) for _ in tables]
        self.targets = np.array([life.targets for life in lives]).T
        indices = np.concatenate([life.inputs.neuron + k * len(inputs) for k, life in enumerate(lives)])
        times = np.concatenate([life.inputs.time_ms + PERIOD * life.inputs.trial for life in lives])
        self.groups = {"input": b2.SpikeGeneratorGroup(self.n * len(inputs), indices, times * ms)}
        for name, model in (("excitatory", GLIF1), ("inhibitory", GLIF1_INHIBITORY), ("output", GLIF1)):
            self.groups[name] = group_of(model, len(self.members[name]))
        self.synapses = [
            self.connect(source, target)
            for source in ("input", "excitatory", "inhibitory")
            for target in ("excitatory", "inhibitory", "output")[: 2 if source == "input" else 3]
        ]
        self.plastic = [each for each in self.synapses if "reward" in each.variables]
        self.monitor = b2.SpikeMonitor(self.groups["output"], record=False)
        self.mistakes, self.right = np.ones(self.n), []

    def connect(self, source, target):
        model, inhibits = GLIF1_INHIBITORY if target == "inhibitory" else GLIF1, source == "inhibitory"
        arrival = model.on_pre_inhibitory if inhibits else model.on_pre
        pairs = np.ix_(self.members[source], self.members[target])
        text, chosen = {"model": "w : amp", "on_pre": arrival}, self.strength_pA[pairs]
        if target == "output":
            chosen = self.same_network[pairs]
            text = {
                "model": f"w : amp\n{THREE_FACTOR.equations}",
                "on_pre": f"{THREE_FACTOR.on_pre}\n{arrival.replace('w *', 'delivered *')}",
                "on_post": THREE_FACTOR.on_post,
            }
        step = THREE_FACTOR.parameters["step"] * (-1 if inhibits else 1)
        synapses = b2.Synapses(
            self.groups[source],
            self.groups[target],
            **text,
            delay={"input": 0, "excitatory": 2, "inhibitory": 1}[source] * ms,
            namespace={**model.parameters, **THREE_FACTOR.parameters, "step": step},
        )
        i, j = np.nonzero(chosen)
        synapses.connect(i=i, j=j)
        synapses.w = self.strength_pA[pairs][i, j] * pA
        return synapses

    def live(self, t):
        trial, step = divmod(round(t / ms), PERIOD)
        if step == 0 or step >= REST:
            self.rest()
        elif step == WINDOW:
            self.before = self.monitor.count[:].copy()
        elif step == ANSWER:
            counts = (self.monitor.count[:] - self.before).reshape(self.n, 4, -1).mean(axis=2)
            wanted = counts[np.arange(self.n), self.targets[trial]]
            self.right.append((counts >= wanted[:, None]).sum(axis=1) == 1)
            if TEST <= trial < TEST + LESSONS:
                self.reward(counts / ((ANSWER - WINDOW) * ms * 100 * Hz), self.targets[trial])

    def rest(self):
        for name in ("excitatory", "inhibitory", "output"):
            group = self.groups[name]
            values = {"v": float(group.namespace["v_rest"]), "lastspike": -1e4}
            for variable in ("v", "I_exc", "h_exc", "I_inh", "h_inh", "lastspike"):
                group.variables[variable].set_value(values.get(variable, 0))
        for synapses in self.plastic:
            synapses.variables["eligibility"].set_value(0)
            synapses.variables["reward"].set_value(0)

    def reward(self, confidence, targets):
        answers = (15 * confidence + self.rng.gumbel(size=confidence.shape)).argmax(axis=1)
        is_right, answered = answers == targets, answers[:, None] == np.arange(4)
        surprise = (is_right - confidence[answered].clip(max=1)) * self.mistakes
        self.mistakes += (~is_right - self.mistakes) / 100
        by_neuron = (answered * surprise[:, None]).repeat(len(self.groups["output"]) // (4 * self.n))
        for synapses in self.plastic:
            synapses.variables["reward"].set_value(
                by_neuron[synapses.variables["_synaptic_post"].get_value()]
            )
        self.groups["output"].variables["v"].get_value()[by_neuron != 0] = 100


def main(networks=3, target="cython"):
    b2.prefs.codegen.target, b2.defaultclock.dt = target, 1 * ms
    skeleton = shipped_skeleton("timing-found")
    animal = Animal([skeleton.sample(seed=k) for k in range(int(networks))], np.random.default_rng(0))
    network = b2.Network(*animal.groups.values(), *animal.synapses, animal.monitor)
    network.add(b2.NetworkOperation(lambda t: animal.live(t[:])))
    started = time.process_time()
    network.run(len(animal.targets) * PERIOD * ms, namespace={})
    right = np.array(animal.right)
    print(f"Before: {right[:TEST].mean(axis=0)}")
    print(f"After {LESSONS} trials: {right[-TEST:].mean(axis=0)}, in {time.process_time() - started:.0f} s")


if __name__ == "__main__":
    main(*sys.argv[1:])
