from pathlib import Path

import numpy as np
import pytest

from brian2wiring import InputError
from brian2wiring.support.figures import new_figure
from skeletons import Skeleton
from skeletons.plots import chord_widths, plot_chords, plot_probabilities

SKELETON = Skeleton.load(Path(__file__).parents[1] / "samples" / "skeleton-1.toml")


def test_table_has_sources_as_rows_and_bars_for_prevalences():
    ax = plot_probabilities(SKELETON, new_figure(7, 6).add_subplot())
    assert [label.get_text() for label in ax.get_yticklabels()] == ["in", "E1", "I1"]
    assert ax.images[0].get_array().tolist() == [[0.5, 0, None], [0.05, 0.2, 0.3], [0.4, 0, 0]]
    assert [bar.get_width() for bar in ax.child_axes[0].patches] == pytest.approx([0, 80, 20])


def test_chords_are_as_wide_as_both_prevalences_times_the_probability():
    np.testing.assert_allclose(chord_widths(SKELETON)[1:3, 1:3], [[0.64 * 0.05, 0.16 * 0.2], [0.16 * 0.4, 0]])
    ax = plot_chords(SKELETON, new_figure(6, 6).add_subplot(projection="polar"))
    assert {text.get_text() for text in ax.texts} == set(SKELETON.names)
    with pytest.raises(InputError, match="polar"):
        plot_chords(SKELETON, new_figure(6, 6).add_subplot())


def test_all_zero_skeleton_has_a_chord_diagram_that_says_so():
    ax = plot_chords(SKELETON.replace(probabilities={}), new_figure(6, 6).add_subplot(projection="polar"))
    assert "No type connects" in ax.get_title()
