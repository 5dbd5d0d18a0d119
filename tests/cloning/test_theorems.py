import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cloning import STATEMENTS, downhill_jump, theorems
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
