"""Random networks under random chains of operations, beside a naive model that lists what each one holds."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from brian2 import Hz, ms, mV, nS, pA
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from brian2wiring import GLIF3, SHORT_TERM, STDP, Batch, Neurons, Spikes, SynapseTable, simulate
from brian2wiring.network.connections import ConnectionTable
from cloning import BarcodePairs, clone
from skeletons import delete_neurons, jitter_counts, prune_at_random

SIZE = 9
MODELS = {"": None, "STDP": STDP, "SHORT_TERM": SHORT_TERM}


@dataclass(frozen=True)
class Contents:
    """All that a table holds, by the names of its neurons."""

    neurons: dict
    #: For each pair, its count, its weight, and what else it has.
    counts: dict
    weights: dict
    synapses: dict
    junctions: dict
    drives: dict
    settings: tuple

    @classmethod
    def of(cls, table):
        name, rows = table.neurons.name, table.connections

        def by_pair(kind, values):
            return dict(zip(zip(*(name[end] for end in kind.ends), strict=True), values, strict=True))

        models = [MODELS.get(each, rows.models.get(each)) for each in rows.model_names]
        further = zip(rows.inhibits, rows.delay_ms, models, rows.extra["tag"], strict=True)
        frame = table.neurons.to_frame().set_index("name")
        neurons = {key: row.dropna().to_dict() for key, row in frame.iterrows()}
        junctions = by_pair(table.gap_junctions, table.gap_junctions.conductance_nS)
        return cls(
            neurons,
            by_pair(rows, rows.count),
            by_pair(rows, rows.weight_pA),
            by_pair(rows, further),
            {frozenset(pair): value for pair, value in junctions.items()},
            by_pair(table.drives, table.drives.jump_mV),
            (table.dt_ms, table.neurons.periodic, table.neurons.models),
        )

    def keeping(self, keeps, kinds=("counts", "weights", "synapses", "junctions", "drives")):
        kept = {kind: {k: v for k, v in getattr(self, kind).items() if keeps(k)} for kind in kinds}
        return replace(self, **kept)

    def with_counts_of(self, other):
        assert other.counts.keys() <= self.counts.keys()
        return replace(self.keeping(other.counts.__contains__, ("weights", "synapses")), counts=other.counts)


def network(rng, features):
    roles = np.array(["input"] * 2 + ["excitatory"] * 4 + ["inhibitory"] * 3)
    periodic = [(0, 0, 100, 100)] * ("periodic" in features)
    places = rng.integers(100, size=(2, SIZE))
    cells = Neurons([f"n{k}" for k in range(SIZE)], roles, roles, *places, periodic=periodic)
    pre, post = np.nonzero((rng.random((SIZE, SIZE)) < 0.5) & (roles != "input"))
    # Signs do not follow roles, so that a sign which is lost cannot be guessed again.
    weights = rng.integers(20, 90, len(pre)) * rng.choice([-1, 1, 1], len(pre))
    columns = rng.integers(1, 4, len(pre)), weights, rng.integers(4, size=len(pre))
    table = SynapseTable(cells, pre, post, *columns, extra={"tag": np.arange(len(pre))})
    some = rng.choice(np.arange(2, SIZE), 3, replace=False)
    additions = {
        "models": lambda t: t.with_models({"excitatory": GLIF3}),
        "step": lambda t: t.replace(dt_ms=0.5),
        "zero weights": lambda t: t.replace(
            weight_pA=t.connections.weight_pA * (np.arange(len(pre)) % 3 > 0)
        ),
        "STDP": lambda t: t.with_synapse_model(STDP, ["excitatory", "inhibitory"]),
        "short term": lambda t: t.with_synapse_model(SHORT_TERM, "input"),
        "junctions": lambda t: t.with_gap_junctions(SynapseTable(cells, some, np.roll(some, 1)), 2 * nS),
        "drives": lambda t: t.with_driven(some[:2], 50 * mV),
        "current": lambda t: t.with_added_current(70 * pA, some),
        "values": lambda t: t.with_values(some, v=-60 * mV, tau_exc=3 * ms),
        "silenced": lambda t: t.with_silenced(some[:1]),
        "noise": lambda t: t.with_added_current(0 * pA, some, noise=5 * pA),
        "background": lambda t: t.with_background(100 * Hz, 10 * pA, some),
    }
    for feature in features:
        table = additions.get(feature, lambda t: t)(table)
    return table


def stored(name):
    def operation(table, before, rng):
        with tempfile.TemporaryDirectory() as folder:
            if name.endswith("fasta"):
                BarcodePairs.from_table(table).save(Path(folder, name))
                return BarcodePairs.load(Path(folder, name)).to_table(), before
            table.save(Path(folder, name))
            return SynapseTable.load(Path(folder, name)), before

    return operation


def recounted(damage):
    def operation(table, before, rng):
        after = damage(table, 0.4, int(rng.integers(100)))
        return after, before.with_counts_of(Contents.of(after))

    return operation


def deleted(table, before, rng):
    victim = rng.choice(table.neurons.name[table.neurons.role != "input"])
    after = delete_neurons(table, among=[victim])
    neurons = before.neurons | {victim: Contents.of(after).neurons[victim]}
    return after, replace(before.keeping(lambda pair: victim not in pair), neurons=neurons)


def subset(table, before, rng):
    names = list(rng.permutation(table.neurons.name)[1:])
    neurons = {name: before.neurons[name] for name in names}
    return table.keep_neurons(names), replace(before.keeping(set(names).issuperset), neurons=neurons)


def cloned(table, before, rng):
    copy = clone(table, seed=int(rng.integers(100)))
    named = copy.table.neurons.replace(name=table.neurons.name[copy.neuron_of_cell])
    return copy.table.replace(neurons=named), before


def merged(table, before, rng):
    """By the released columns, with each connection's synapses in rows of their own."""
    rows = np.repeat(np.arange(len(table.pre)), table.count * (table.gap_nS == 0) + (table.gap_nS > 0))
    counts = np.where(table.gap_nS > 0, table.count, 1)
    columns = (each[rows] for each in (table.pre, table.post, counts, table.weight_pA, table.delay_ms))
    extra = {name: values[rows] for name, values in table.extra.items()}
    return SynapseTable.from_rows(table.neurons, *columns, extra=extra, **table.settings), before


def stimulus(table, rng):
    has_inputs = len(table.neurons.inputs)
    return Spikes.poisson(table.neurons, 150 * Hz, 40 * ms, seed=rng) if has_inputs else None


def learned(table, before, rng):
    (batch := Batch(table)).run(40 * ms, stimulus(table, rng))
    now = Contents.of(after := batch.learned()).weights
    weights = {k: now[k] if before.synapses[k][2] == STDP else w for k, w in before.weights.items()}
    return after, replace(before, weights=weights)


def zeroed(table, before, rng):
    return table.replace(weight_pA=0.0), replace(before, weights=dict.fromkeys(before.weights, 0))


def masked(table, before, rng):
    keeps = table.connections.extra["tag"] % 4 > 0
    after = table.keep_connections(keeps)
    if len(table.pre) == table.n_connections:  # A mask over every row takes the junctions in those rows.
        before = replace(before, junctions=Contents.of(after).junctions)
    kinds = "counts", "weights", "synapses"
    return after, before.keeping(lambda pair: before.synapses[pair][3] % 4 > 0, kinds)


OPERATIONS = {
    **{name: stored(name) for name in ("folder", "network.h5", "network.graphml", "pairs.fasta")},
    **{"pruned": recounted(prune_at_random), "jittered": recounted(jitter_counts)},
    **{each.__name__: each for each in (deleted, subset, cloned, merged, learned, zeroed, masked)},
}
FEATURES = ["periodic", "models", "step", "zero weights", "STDP", "short term", "junctions", "drives"]
FEATURES += ["current", "values", "silenced", "noise", "background"]


def follow(seed, features, chain, compares_devices):
    rng = np.random.default_rng(seed)
    table = network(rng, features)
    for name in chain:
        table, expected = OPERATIONS[name](table, Contents.of(table), rng)
        assert Contents.of(table) == expected, name
        if compares_devices and not {"noise", "background"} & set(features):
            inputs = stimulus(table, rng)
            assert simulate(table, 40 * ms, inputs, device="batch") == simulate(table, 40 * ms, inputs), name


def chains(examples, compares_devices):
    @settings(max_examples=examples, derandomize=True, deadline=None, database=None, phases=[Phase.generate])
    @given(
        st.integers(0, 2**16),
        st.permutations(FEATURES),
        st.integers(4, len(FEATURES)),
        st.lists(st.sampled_from(list(OPERATIONS)), min_size=3, max_size=4),
    )
    def check(seed, features, n_features, chain):
        quiet = [each for each in features if each not in ("noise", "background")]
        follow(seed, (quiet if compares_devices else features)[:n_features], chain, compares_devices)

    check()


def test_each_step_of_a_chain_leaves_alone_all_that_it_should_not_touch():
    chains(25, compares_devices=False)


def test_after_each_step_of_a_chain_the_engine_gives_the_spikes_of_brian2():
    chains(4, compares_devices=True)


@pytest.mark.parametrize("operation", OPERATIONS)
def test_every_operation_works_with_all_features_at_once(operation):
    follow(1, FEATURES, [operation], compares_devices=False)


def sign_in_the_weight(patch):
    patch.setattr(ConnectionTable, "inhibits", property(lambda rows: rows.weight_pA < 0))


def junctions_pruned_as_synapses(patch):
    def with_counts(table, counts):
        return table.keep_connections(np.flatnonzero(counts > 0)).replace(count=counts[counts > 0])

    patch.setitem(prune_at_random.__globals__, "_with_counts", with_counts)


def models_lost_in_merging(patch):
    original = ConnectionTable.merged
    patch.setattr(ConnectionTable, "merged", lambda rows, *more: replace(original(rows, *more), model=None))


@pytest.mark.parametrize(
    "put_back", [sign_in_the_weight, junctions_pruned_as_synapses, models_lost_in_merging]
)
def test_the_chains_fail_when_an_old_fault_is_put_back(put_back, monkeypatch):
    put_back(monkeypatch)
    with pytest.raises(AssertionError):
        chains(25, compares_devices=False)
