"""Models drawn from a grammar give Brian2's spikes on the batch engine, or are refused.

``BRIAN2WIRING_MODELS=0:500 pytest -s --timeout 0 tests/brian2wiring/test_batch_grammar.py`` draws more.
"""

import os
import random

import numpy as np
from brian2 import Hz, ms, mV, nS, pA, pF

from brian2wiring import (
    SHORT_TERM,
    STDP,
    Batch,
    NeuronModel,
    Neurons,
    Spikes,
    SynapseModel,
    SynapseTable,
    UnsupportedError,
    simulate,
)

SEEDS = range(*map(int, os.environ.get("BRIAN2WIRING_MODELS", "0:10").split(":")))

# A name in braces is replaced by one of its rules. A `number` and `bounded` have no unit.
RULES = {
    "constant": ["0.3", "0.75", "2", "1.5", "gain", "pi / 4"],
    "leaf": [
        *("{constant}", "{constant}", "v / (10*mV)", "u", "half / mV", "t / (20*ms)", "n", "i / N", "i % 3"),
        *("I / (100*pA)", "dt / ms", "int(up)", "held", "n // 2", "timestep(t, dt) % 7"),
    ],
    "number": [
        *(
            "{leaf}",
            "{leaf}",
            "{bounded}",
            "({number} + {leaf})",
            "({leaf} - {number})",
            "({leaf}) * {bounded}",
        ),
        *(
            "({leaf}) / (2.5 + {bounded})",
            "({leaf})**2",
            "abs({leaf})**1.5",
            "sqrt(abs({number}))",
            "-{bounded}",
        ),
        *("floor({number})", "ceil({leaf})", "log(1 + abs({number}))", "exprel({bounded})", "({leaf}) % 0.7"),
        *("int({number})", "({leaf}) // 0.4", "log1p({bounded}**2)", "expm1({bounded})", "{bounded}**3"),
    ],
    "bounded": [
        *("sin({number})", "cos({leaf})", "tanh({number})", "clip({number}, -0.5, 1)", "exp(-abs({number}))"),
        *("sign({number})", "int({condition})", "(arctan({number}) / 2)", "(1 / (1 + exp(-({leaf}))))"),
    ],
    "condition": [
        *("{number} > {constant}", "{leaf} <= {leaf}", "n == 1", "n != i", "up", "(not up)", "t >= 5*ms"),
        *("({condition} and {condition})", "({condition} or {condition})"),
    ],
    "hold": ["", " (unless refractory)"],
    "threshold": [
        "v > 10*mV",
        "v >= 10*mV + u*mV",
        "v > (10 + {bounded})*mV",
        "v > 12*mV or (v > 8*mV and {condition})",
    ],
    "late threshold": ["{threshold}", "{threshold}", "v > 9*mV and t - lastspike > 3*ms"],
    "refractory": [
        *("2*ms", "rest", "(1 + n % 3) * ms", "(t - lastspike) < 2*ms", "v > 5*mV", "(2 + {bounded}) * ms"),
        "timestep(t - lastspike, dt) <= 4",
    ],
    "reset": ["v = 0*mV", "v = half; u += half / (20*mV)", "v -= 9*mV", "v = {bounded} * mV"],
    "more": [
        *(
            "u += 0.1",
            "n += 1",
            "up = not up",
            "up = {condition}",
            "I *= 0.5",
            "n = (n + 1) % 4",
            "u = 0.9 * {bounded}",
        ),
        *("I += u * pA; u = 0.2", "n = int(3 * {bounded})", "I -= 20*pA * {bounded}"),
    ],
    "late more": ["{more}", "{more}", "u += 0.1 * int(not_refractory)", "u = (t - lastspike) / ms"],
    "on_pre": [
        *("I += w", "I += w", "I_post += gain * w + 1*pA", "v += w / (20*nS)", "I += w * int(w > 0*pA)"),
        *("I += w * (1 - v / (50*mV))", "I = clip(I + w, -200*pA, 400*pA)", "I = 3 * w", "I += w; u += 0.01"),
        *("I += w; n += 1", "I += w * (1 + 0.5 * cos(t / ms))", "I += w; w *= 0.98", "I += w**2 / (40*pA)"),
        *("I += w / 3; v += 0.2*mV", "I += w * (1 + 0.3 * tanh(u))", "I += w; up = True", "I = 0.9 * I + w"),
    ],
}
SYNAPSES = [
    SHORT_TERM,
    STDP.with_parameters(A_plus=0.05),
    SynapseModel(
        equations="dtired/dt = (u_post - tired) / (30*ms) : 1 (clock-driven)\nuses : integer",
        on_pre="delivered = w / (1 + tired**2); tired += 0.3; uses += 1",
        on_post="w += 0.01 * w * (uses % 2)",
        initial={"tired": "w / (100*pA)"},
    ),
    SynapseModel(
        equations="dopen/dt = -open / (4*ms) : 1 (clock-driven)\nflow_post = open * w : amp (summed)",
        on_pre="open += 0.5 * (1 - open)",
    ),
]


def drawn_model(rng):
    class Rules(dict):
        def __missing__(self, name):
            return rng.choice(RULES[name]).format_map(self)

    def text(pattern):
        return pattern.format_map(Rules())

    refractory = rng.choice([None, 1.5 * ms, text("{refractory}"), text("{refractory}")])
    late, hold = ("", "") if refractory is None else ("late ", "{hold}")
    method = rng.choice(["euler", "rk2", "rk4", "exponential_euler", "exact"])
    is_linear = method in ("exact", "exponential_euler")
    drive, adaptation = ("held", "gain") if is_linear else ("{bounded}", "{bounded}")
    equations = f"""
        dv/dt = (-v + (6 + 3 * {drive}) * mV) / (10*ms) + (I + flow) / C : volt{hold}
        dI/dt = -I / tau : amp{hold}
        du/dt = ({adaptation} - u) / (30*ms) : 1
        half = v * 0.5 : volt
        held = cos(t / (3*ms) + u) : 1 (constant over dt)
        flow : amp
        n : integer
        up : boolean"""
    return NeuronModel(
        equations=text(equations),
        threshold=text(f"{{{late}threshold}}"),
        reset=text("; ".join(rng.sample(["{reset}", f"{{{late}more}}", "{more}"], 3))),
        refractory=refractory,
        on_pre=text("{on_pre}"),
        on_pre_inhibitory=rng.choice([None, None, "I -= w", "I -= w * (1 + v / (30*mV))"]),
        method=method,
        parameters={"C": 100 * pF, "tau": 3 * ms, "gain": rng.uniform(0.5, 1.5), "rest": 2.5 * ms},
        initial={"v": rng.choice([1 * mV, "9*mV * i / N"]), "n": rng.choice([0, "i % 2"])},
    )


def drawn_network(seed):
    rng, numbers = random.Random(seed), np.random.default_rng(seed)
    role = numbers.permutation(np.resize(["input", "excitatory", "excitatory", "inhibitory", "output"], 30))
    models = {"excitatory": (model := drawn_model(rng)), "output": model}
    models["inhibitory"] = drawn_model(rng) if rng.random() < 0.2 else model
    pre, post = numbers.permutation(np.argwhere((numbers.random((30, 30)) < 0.3) & (role != "input"))).T
    weights = np.where(role[pre] == "inhibitory", -1, 1) * numbers.uniform(10, 50, len(pre))
    delays = numbers.choice(rng.choice([[1.0], [0.0, 1.0], np.arange(7) / 2]), len(pre))
    neurons = Neurons(np.arange(30), role=role, models=models)
    table = SynapseTable(neurons, pre, post, numbers.integers(1, 3, len(pre)), weights, delays)
    additions = [
        lambda: table.with_current(numbers.uniform(0, 60, 12) * pA, "excitatory"),
        lambda: table.with_values("output", tau=numbers.uniform(2, 5, 6) * ms, v=4 * mV),
        lambda: table.with_synapse_model(rng.choice(SYNAPSES), "excitatory", "output"),
        lambda: table.with_gap_junctions(
            table.keep_connections((role[pre] != "input") & (pre < post)), 2 * nS
        ),
        lambda: table.with_silenced(np.flatnonzero(role == "inhibitory")[:2]),
    ]
    for add in additions:
        table = add() if rng.random() < 0.2 else table
    return table, rng.choice([0.1, 0.25, 0.5]) * ms


def test_each_model_gives_brian2s_spikes_or_is_refused():
    refused, differing, lively = {}, [], 0
    for seed in SEEDS:
        table, dt = drawn_network(seed)
        inputs = Spikes.poisson(table.neurons, 200 * Hz, 30 * ms, n_trials=2, seed=seed)
        try:
            spikes = Batch(table, 2, dt=dt).run(30 * ms, inputs)
        except UnsupportedError as reason:
            refused[seed] = str(reason)
            continue
        differing += [seed] * (spikes != simulate(table, 30 * ms, inputs, dt=dt))
        lively += len(spikes.of("output")) >= 10
    print(
        f"{len(SEEDS)} models, {lively} lively, {len(differing)} differing, {len(refused)} refused: {refused}"
    )
    assert differing == []
    assert len(refused) <= 0.1 * len(SEEDS)
    assert lively >= 0.7 * len(SEEDS)
