import numpy as np
import pytest
from brian2 import pA, um
from scipy import optimize, stats

from brian2wiring import InputError, Neurons, SynapseTable
from skeletons import Coordinates, Grid, NeuronType, Skeleton, Weights, fit_skeleton

TRUTH = Skeleton(
    {
        "in": NeuronType("input", per_column=2),
        "E": NeuronType("excitatory", 0.75),
        "I": NeuronType("inhibitory", 0.25),
        "out": NeuronType("output", per_column=1),
    },
    {"in": {"E": 0.5}, "E": {"E": 0.05, "I": 0.2, "out": 0.8}, "I": {"E": 0.4, "I": 0.1}},
    80 * um,
    Weights(14 * pA, 15 * pA, 7 * pA),
    layout=Grid(5, 6, per_column=12),
)


def scattered(each, side_um):
    rng = np.random.default_rng(0)
    return Coordinates({name: rng.uniform(0, side_um, (each, 2)) * um for name in TRUTH.names})


def deviations(fit):
    used = TRUTH.probabilities > 0
    errors = (fit.skeleton.probabilities - TRUTH.probabilities)[used] / fit.probability_errors[used]
    return np.append(errors, (fit.skeleton.sigma_um[0, 0] - 80) / fit.sigma_error_um)


@pytest.mark.parametrize("layout", [Grid(20, 20, per_column=40), scattered(1000, 3000)], ids=str)
def test_a_known_skeleton_is_recovered_within_its_standard_errors(layout):
    fit = fit_skeleton(TRUTH.sample(layout, seed=1))
    assert np.abs(deviations(fit)).max() < 3
    assert fit.sigma_error_um < 0.4
    assert not fit.skeleton.probabilities[TRUTH.probabilities == 0].any()
    assert (fit.skeleton.layout, fit.skeleton.roles) == (layout, TRUTH.roles)
    assert fit.skeleton.weights_pA.tolist() == [14, 15, 7]
    assert fit.held_out > fit.held_out_one_type
    assert fit.misfits == ()


def test_standard_errors_are_the_spread_over_samples():
    fits = [fit_skeleton(TRUTH.sample(seed=seed)) for seed in range(40)]
    scores = np.array([deviations(fit) for fit in fits])
    assert 0.85 < scores.std() < 1.15
    assert np.abs(scores.mean(axis=0)).max() < 0.5
    assert fits[0].skeleton.prevalences.tolist() == [0, 0.75, 0.25, 0]
    assert fits[0].n_parameters == 8 + 1 + 1


def test_the_estimate_is_the_maximum_of_the_likelihood_summed_over_every_pair():
    table = TRUTH.sample(scattered(40, 300), seed=2)
    neurons, counts = table.neurons, table.to_matrix("count").toarray()
    squares = sum(np.subtract.outer(axis, axis) ** 2 for axis in (neurons.x_um, neurons.y_um))
    kinds, used = np.ix_(neurons.type_index, neurons.type_index), TRUTH.probabilities > 0
    pairs = TRUTH.allowed[kinds] & ~np.eye(len(neurons), dtype=bool)

    def cost(values):
        base = np.zeros((4, 4))
        base[used] = values[:-1]
        chance = base[kinds] * np.exp(-squares / (100 * values[-1]) ** 2)
        return -stats.binom.logpmf(counts[pairs], 8, chance[pairs]).mean()

    start = [*TRUTH.probabilities[used], 0.8]
    best = optimize.minimize(cost, start, bounds=[(0.01, 0.99)] * 7, options={"gtol": 1e-8, "ftol": 1e-13})
    fit = fit_skeleton(table)
    found = [*fit.skeleton.probabilities[used], fit.skeleton.sigma_um[0, 0] / 100]
    assert found == pytest.approx(best.x, rel=1e-3)
    assert -best.fun * 1.01 < fit.held_out < -best.fun


@pytest.mark.parametrize(("draws", "titles"), [(1, 2), (8, 3)])
def test_the_figure_shows_multiplicities_only_if_there_are_any(draws, titles):
    table = SynapseTable.load(1 - np.eye(5), neurons=["a type with a name of many words"] * 4 + ["B"])
    axes = fit_skeleton(table, draws=draws).figure().axes
    assert sum(bool(ax.get_title()) for ax in axes) == titles
    assert [label.get_text() for label in axes[0].get_yticklabels()] == ["a type with a name …", "B"]


def test_meaningless_types_do_not_beat_one_type():
    matrix = np.random.default_rng(0).binomial(8, 0.05, (120, 120))
    fit = fit_skeleton(SynapseTable.load(matrix, neurons=[f"T{k % 30}" for k in range(120)]))
    assert fit.held_out < fit.held_out_one_type


def test_where_the_data_break_the_model_is_said():
    neurons = Neurons(list("abcd"), list("EEEE"), ["excitatory"] * 3 + ["inhibitory"], [0, 9, 50, np.nan], 0)
    report = str(fit_skeleton(SynapseTable(neurons, [0, 0, 1], [0, 1, 2], [1, 12, 1], [1, 1, -1])))
    for words in ("to itself", "more synapses than the 8 draws (up to 12)", "without a position", "sign"):
        assert words in report
    for table in (SynapseTable(neurons, [], []), SynapseTable(neurons, [0], [0])):
        with pytest.raises(InputError, match="nothing to fit"):
            fit_skeleton(table)


@pytest.mark.parametrize("x_um", [np.nan, [0, 0, 100], [0, 100, 1], [0, 10, 30]])
@pytest.mark.parametrize("count", [1, 8])
def test_tiny_connectomes_give_finite_fits(x_um, count):
    fit = fit_skeleton(
        SynapseTable(Neurons(list("abc"), list("AAB"), x_um=x_um, y_um=0), [0, 1], [1, 0], count)
    )
    assert np.isfinite([fit.held_out, fit.held_out_one_type, *fit.probability_errors.ravel()]).all()
    assert fit.skeleton.sample().n_neurons == 3
