"""Takes the place of the package pygenn where that is absent, and runs our generated code as plain C++.

Like a GPU, it has batches. It takes the neurons forwards and backwards in turn, so a race changes the result.
"""

import ctypes
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace as Record

import numpy as np

if __name__ == "pygenn":
    sys.modules["pygenn.genn_model"] = Record(backend_modules={"cuda": None})
    choice, preferences = Record(MANUAL=0), Record(manual_block_sizes=[32])
    sys.modules["pygenn.cuda_backend"] = Record(
        DeviceSelect=choice, BlockSizeSelect=choice, Preferences=lambda: preferences
    )

TICK = """
#include <math.h>
#include <stdint.h>
#define clz __builtin_clz
#define atomic_or(word, bits) (*(word) |= (bits))
#define addToPostDelay(x, d) ring[(batch * slots + (n_ + (d)) % slots) * size + ind[at]] += (x)
typedef {real} scalar;
extern "C" void take_tick(long n_, void **arrays_) {{
    const uint32_t size = {size};
    const double t = n_;
    for (uint32_t batch = 0; batch < {trials}; batch++) {{
        void **next_ = arrays_;
        bool *spiked_ = (bool *)*next_++ + batch * size;
        {groups}
        {arrays}
        for (uint32_t k_ = 0; k_ < size; k_++) {{
            const uint32_t id = n_ % 2 ? k_ : size - 1 - k_;
            {inboxes}
            {code}
            spiked_[id] = fires;
        }}
    }}
}}"""
INBOX = "const scalar {0} = front_{0}[id]; front_{0}[id] = 0;"
GROUP = """
scalar *front_{name}; {{
    const uint32_t slots = {slots}, *ind = (uint32_t *)*next_++;
    const int64_t *lengths = (int64_t *)*next_++;
    scalar *ring = (scalar *)*next_++;
    {arrays}
    for (uint32_t id_pre = 0, start = 0; id_pre < size; start += lengths[id_pre++])
        for (uint32_t at = start; spiked_[id_pre] && at < start + lengths[id_pre]; at++) {{
            const uint32_t id_syn = id_pre * {stride} + at - start;
            {code}
        }}
    front_{name} = ring + (batch * slots + n_ % slots) * size;
}}"""


class Array:
    """Has a copy on the host and one on the device."""

    def __init__(self, kind):
        self.kind, self.dtype = (
            kind,
            np.dtype({"float*": "f4"}.get(kind, kind.rstrip("*").removesuffix("_t"))),
        )

    def set_init_values(self, values):
        self.start = values

    def load(self):
        self.view, self.on_device = np.array(self.start, self.dtype), np.array(self.start, self.dtype)
        return self.on_device

    def push_to_device(self):
        self.on_device[:] = self.view

    def pull_from_device(self):
        self.view[:] = self.on_device


def create_neuron_model(_name, extra_global_params, **code):
    return Record(extra_global_params={name: Array(kind) for name, kind in extra_global_params}, **code)


create_weight_update_model = create_neuron_model
init_weight_update = init_postsynaptic = lambda model: model


def declared(group):
    return "".join(
        f"{each.kind} {name} = ({each.kind})*next_++;" for name, each in group.extra_global_params.items()
    )


class GeNNModel:
    def __init__(self, precision, *_, **__):
        self.precision, self.neuron_populations, self.synapse_populations = precision, {}, {}

    def add_neuron_population(self, name, size, model):
        self.size, self.neurons, self.neuron_populations[name] = size, model, model

    def add_synapse_population(self, name, _matrix, _source, _target, model, _postsynaptic):
        return self.synapse_populations.setdefault(name, model)

    def build(self, folder, never_rebuild):
        self.library, groups = Path(folder, "wiring_CODE", "librunner.so"), self.synapse_populations.values()
        text = TICK.format(
            real=self.precision,
            size=self.size,
            trials=self.batch_size,
            arrays=declared(self.neurons),
            code=self.neurons.sim_code,
            inboxes="".join(INBOX.format(g.post_target_var) for g in groups),
            groups="".join(
                GROUP.format(
                    name=g.post_target_var,
                    slots=g.max_dendritic_delay_timesteps,
                    stride=g.max_connections,
                    arrays=declared(g),
                    code=g.pre_spike_syn_code,
                )
                for g in groups
            ),
        )
        if not never_rebuild:
            command = [
                *os.environ["CXX"].split(),
                "-O0",
                "-w",
                "-shared",
                "-fPIC",
                "-xc++",
                "-",
                "-o",
                self.library,
            ]
            subprocess.run(command, input=text.encode(), check=True)

    def load(self):
        self.arrays, places = [np.zeros(self.batch_size * self.size, bool)], self.batch_size * self.size
        for group in self.synapse_populations.values():
            assert group.row_lengths.max() <= group.max_connections
            ring = np.zeros(places * group.max_dendritic_delay_timesteps, Array(f"{self.precision}*").dtype)
            self.arrays += [
                group.ind,
                group.row_lengths,
                ring,
                *map(Array.load, group.extra_global_params.values()),
            ]
        self.arrays += map(Array.load, self.neurons.extra_global_params.values())
        self.pointers = (ctypes.c_void_p * len(self.arrays))(*(each.ctypes.data for each in self.arrays))
        self.take_tick, self.tick = ctypes.CDLL(self.library).take_tick, 0

    def step_time(self):
        self.take_tick(ctypes.c_long(self.tick), self.pointers)
        self.tick += 1

    def unload(self):
        self.arrays = None
