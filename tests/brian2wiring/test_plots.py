import io

import numpy as np
import pytest
from brian2 import ms

from brian2wiring import InputError, Neurons, Spikes, SynapseTable
from brian2wiring.plots import plot_from_above, plot_matrix, plot_raster
from brian2wiring.support.figures import new_figure


@pytest.fixture
def ax():
    return new_figure(6, 5).add_subplot()


def test_raster_puts_each_spike_in_the_band_of_its_type(ax):
    neurons = Neurons(["a", "b", "c"], type=["$\\no$", "B", "$\\no$"])
    plot_raster(Spikes.from_times(neurons, {"b": [7] * ms, "c": [2, 3] * ms}), ax)
    bands = [line for line in ax.lines if line.get_marker() == "|"]
    assert [list(band.get_xdata()) for band in bands] == [[2, 3], [7]]
    assert bands[1].get_ydata() == pytest.approx(ax.get_yticks()[1])
    ax.figure.savefig(io.BytesIO())


def test_raster_of_many_neurons_says_that_it_shows_some(ax):
    plot_raster(Spikes(Neurons(np.arange(9000))), ax)
    assert ax.get_title().startswith("0 spikes of 9,000 neurons (1,50")


def test_matrix_has_sources_as_rows_with_sign_and_count(ax):
    matrix = [[0, 5, 0], [0, 0, -2], [0, 0, 0]]
    plot_matrix(SynapseTable.from_matrix(matrix, Neurons(["a", "b", "c"])), ax)
    assert ax.images[0].get_array().tolist() == matrix


def test_view_from_above_keeps_a_minicolumn_together_but_visible(ax):
    neurons = Neurons(np.arange(6), x_um=[0, 0, 0, 60, 60, 60], y_um=[0, 0, 0, 60, 60, 60])
    plot_from_above(SynapseTable(neurons, [0], [4]), ax)
    dots = np.asarray(ax.collections[0].get_offsets())
    assert len(np.unique(dots, axis=0)) == 6
    assert np.abs(dots - neurons.x_um[:, None]).max() < 35
    np.testing.assert_allclose(ax.collections[1].get_segments(), [dots[[0, 4]]])


def test_view_from_above_needs_positions(ax):
    with pytest.raises(InputError, match="plot_matrix"):
        plot_from_above(SynapseTable.from_matrix([[0]]), ax)
