import numpy as np
import pandas as pd
from PIL import Image, ImageSequence

from brian2wiring import Neurons, SynapseTable
from brian2wiring.support.figures import new_figure
from cloning import Cloning, clone, plot_cost, plot_matrices, save_animation
from cloning.plots import course_figure, plot_scaling
from cloning.scaling import erdos_renyi


def axes():
    return new_figure(4, 4).add_subplot()


def test_matrix_turns_yellow_as_connections_come_right():
    original = erdos_renyi(20, 0.2)
    copy = Cloning(original, method="paper").advance(2000)
    red, green, _ = np.moveaxis(plot_matrices(copy, axes()).images[0].get_array(), 2, 0) > 0.5
    assert np.array_equal(red, original.to_matrix().toarray() > 0)
    assert (red & green).sum() == round(copy.share_right * 80) < green.sum() == 80
    red, green, _ = np.moveaxis(plot_matrices(copy.run(), axes()).images[0].get_array(), 2, 0) > 0.5
    assert np.array_equal(red, green)


def test_large_and_empty_networks_are_drawn():
    assert plot_matrices(clone(erdos_renyi(2000, 0.001)), axes()).images[0].get_array().shape == (400, 400, 3)
    assert "100% right" in course_figure(clone(SynapseTable(Neurons([]), [], []))).axes[0].get_title()


def test_cost_curve_ends_at_the_lowest_cost():
    copy = clone(erdos_renyi(10, 0.3))
    assert plot_cost(copy, axes()).lines[0].get_xydata()[-1].tolist() == [copy.attempts, copy.lowest_cost]


def test_animation_ends_more_yellow_than_it_begins(tmp_path):
    save_animation(clone(erdos_renyi(10, 0.3)), tmp_path / "course.gif", frames=3)
    with Image.open(tmp_path / "course.gif") as gif:
        frames = [np.array(frame.convert("RGB")) for frame in ImageSequence.Iterator(gif)]
    yellow = [((frame > 200) == [True, True, False]).all(axis=2).sum() for frame in frames]
    assert yellow[-1] > 1.5 * yellow[0]


def test_scaling_plot_states_the_fitted_law():
    runs = pd.DataFrame({"f": [0.1, 0.1, 0.4, 0.4], "n_neurons": [10, 20, 10, 20]})
    runs["attempts"] = 7 * runs.f**1.25 * runs.n_neurons**3
    ax = plot_scaling(runs, axes(), marked=runs.head(1).assign(name="worm"))
    assert ax.get_title() == "7 f^(1.25 ± 0.00) N^(3.00 ± 0.00)"
    assert ax.lines[-1].get_label() == "worm"
