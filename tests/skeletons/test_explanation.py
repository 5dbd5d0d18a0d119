import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from brian2 import pA, um

from skeletons import Grid, NeuronType, Skeleton, Weights, explain

CIRCUIT = {"left": {"E2": 0.5}, "right": {"E4": 0.5}, "E2": {"was_left": 0.5}, "E4": {"was_right": 0.5}}


@pytest.fixture
def buried(louder, monkeypatch):
    """Two relays, beside types that fire for nothing, and faint wiring between all types."""
    monkeypatch.setattr(louder, "layout", Grid(2, 2, per_column=12))
    recurrent = {f"E{k}": NeuronType("excitatory", 1) for k in (1, 2, 3, 4)}
    recurrent |= {f"I{k}": NeuronType("inhibitory", 1) for k in (1, 2)}
    needless = {"left": {"E2": 0.5, "E1": 0.6, "I1": 0.5}, "E1": {"E3": 0.6, "I2": 0.5}, "I1": {"E3": 0.3}}
    types = {**louder.inputs, **recurrent, **louder.outputs}
    skeleton = Skeleton(types, CIRCUIT | needless, 150 * um, Weights(*[12, 8, 4] * pA), layout=louder.layout)
    faint = np.random.default_rng(0).uniform(0, 0.004, skeleton.allowed.shape) * skeleton.allowed
    return skeleton.with_values(probabilities=np.maximum(skeleton.probabilities, faint))


def test_explain_recovers_a_circuit_that_is_buried_among_needless_parts(louder, buried):
    found = explain(louder, buried, networks=3, trials=30, workers=1)
    smallest = found.smallest
    assert len(found.lesions) == 6 + 60
    assert smallest.by_pair(smallest.probabilities, smallest.probabilities > 0) == CIRCUIT
    assert (
        dict(zip(smallest.names, smallest.type_counts() // 4, strict=True)).items()
        >= {"E2": 2, "E4": 2, "unused": 8}.items()
    )
    assert found.smallest_score.score > 0.95
    without_relay = found.lesions.set_index(["source", "target"]).loc["E2", ""]
    assert without_relay["loss_was_left"] > 0.9 > 0.1 > without_relay["loss_was_right"]
    assert "2 of 6 recurrent types and 4 of 60 connections" in repr(found)
    assert "allowed" not in repr(found)
    worse = replace(
        found, smallest_score=replace(found.smallest_score, scores=0.9 * found.whole_score.scores)
    )
    assert "loses more than the 2% allowed" in repr(worse)


def test_the_command_writes_the_smallest_skeleton_and_its_figure(cli):
    shutil.copy(Path(__file__).with_name("louder.py"), "louder.py")
    types = {
        name: NeuronType(role, per_column=1)
        for role, names in (("input", ("left", "right")), ("output", ("was_left", "was_right")))
        for name in names
    }
    types |= {name: NeuronType("excitatory", 1) for name in ("E2", "E4")}
    Skeleton(
        types, CIRCUIT | {"E2": {"was_left": 0.5, "E2": 0.01}}, 150 * um, Weights(*[12, 8, 4] * pA)
    ).save("whole.toml")
    few = ("--networks", 2, "--trials", 20, "--workers", 1, "--json")
    result = cli(
        "explain", "louder:Louder", "whole.toml", "-o", "small.toml", "--figure", "circuit.png", *few
    ).json
    assert result["smallest_score"] > 0.9
    assert np.count_nonzero(Skeleton.load("small.toml").probabilities) == 4
    assert Path("circuit.png").stat().st_size > 10_000
