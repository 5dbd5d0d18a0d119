import inspect
import re
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cloning import STATEMENTS, clone, downhill_jump, theorems
from cloning.dynamics import kernels
from cloning.scaling import erdos_renyi
from tests.cloning import plain

BY_NAME = {statement.name: statement for statement in STATEMENTS}
ends = st.tuples(st.integers(0, 5), st.integers(0, 5))


@pytest.mark.parametrize("name", BY_NAME)
def test_statement_holds_and_draws_its_evidence(name):
    finding = BY_NAME[name].check(1)
    assert finding.holds
    assert finding.figure().axes[0].has_data()


@given(st.lists(st.tuples(ends, ends), min_size=3, max_size=20), st.floats(1, 20))
def test_jump_lowers_the_cost_by_what_it_says(rows, epsilon):
    barcodes, cells = map(np.array, zip(*rows, strict=True))
    while jump := downhill_jump(barcodes, cells, 6, epsilon):
        before = plain.cost(barcodes, cells, epsilon)
        cells[jump.pair, jump.side] = jump.cell
        assert plain.cost(barcodes, cells, epsilon) - before == pytest.approx(jump.change)
        assert jump.change < 0
    assert plain.cost(barcodes, cells, epsilon) == pytest.approx(-(np.bincount(barcodes.ravel()) ** 2).sum())


def test_every_jump_out_of_the_false_minimum_goes_up():
    example = BY_NAME["cloning-corollary"].check(0).measures["example"]
    barcodes, cells, epsilon = np.array(example["pairs"]), np.array(example["cells"]), example["epsilon"]
    stuck = plain.cost(barcodes, cells, epsilon)
    assert stuck > -(np.bincount(barcodes.ravel()) ** 2).sum()
    for pair, side, cell in np.ndindex(len(cells), 2, 3):
        moved = cells.copy()
        moved[pair, side] = cell
        assert cell == cells[pair, side] or plain.cost(barcodes, moved, epsilon) > stuck


@pytest.mark.parametrize(
    ("name", "target", "broken"),
    [
        ("cloning-theorem-1", "Cloning.neuron_of_cell", property(lambda self: np.arange(self._n_cells))),
        ("cloning-theorem-2", "downhill_jump", lambda *_: theorems.Jump(0, 0, 0, -2.0)),
        ("cloning-theorem-3", "attempts_bound", lambda size, f: size**2),
    ],
)
def test_checks_can_fail(monkeypatch, name, target, broken):
    monkeypatch.setattr(f"cloning.theorems.{target}", broken)
    assert not BY_NAME[name].check(0).holds


def holds_with_kernels(monkeypatch, name, old, new):
    """Run a check on small instances, with the kernels' source changed and then run as plain Python."""
    source = inspect.getsource(kernels)
    assert source.count(old) == 1
    changed = {}
    exec(re.sub(r"@\w*kernel\n", "", source.replace(old, new)), changed)
    for key, value in vars(kernels).items():
        if hasattr(value, "py_func"):
            monkeypatch.setattr(kernels, key, changed[key])
    monkeypatch.setattr(theorems, "_SMALL_NETWORKS", theorems._SMALL_NETWORKS[:2])
    monkeypatch.setattr(theorems, "erdos_renyi", lambda size, f, seed: erdos_renyi(3, 0.4, seed))
    monkeypatch.setattr(theorems, "attempts_bound", lambda size, f: 10_000)
    monkeypatch.setattr(theorems, "clone", partial(clone, max_attempts=2000))
    return BY_NAME[name].check(0).holds


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("cloning-theorem-1", "total_change += _try_exchange", "total_change -= _try_exchange"),
        (
            "cloning-theorem-2",
            "left, found = copies[old, barcode] - 1,",
            "left, found = copies[old, barcode],",
        ),
        ("cloning-theorem-2", "totals[old] - 1, totals[new], rule)", "totals[old], totals[new], rule)"),
        ("cloning-corollary", "return change <= _ROUNDING", "return change <= 2"),
        ("cloning-theorem-3", "rule.epsilon * (repulsion - attraction) - attraction", "attraction"),
    ],
)
def test_fault_planted_in_a_kernel_fails_the_check(name, old, new):
    with pytest.MonkeyPatch.context() as patch:
        assert holds_with_kernels(patch, name, old, old)
    with pytest.MonkeyPatch.context() as patch:
        assert not holds_with_kernels(patch, name, old, new)
