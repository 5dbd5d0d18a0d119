"""The two differentiable models, against Brian2, finite differences and JAX's own loop over time."""

import importlib.util
from dataclasses import replace
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from brian2 import Hz, ms, mV, pA, um
from scipy.special import expit

from brian2wiring import GLIF1, GLIF3, NeuronModel, Spikes, UnsupportedError, simulate
from skeletons import (
    Background,
    Condition,
    Grid,
    Line,
    NeuronType,
    Projection,
    Rates,
    SearchSpace,
    Skeleton,
    Trials,
    Uniform,
    Weights,
    expected_totals,
    predict_rates,
    prediction_figure,
)
from skeletons.gradients import mean_field, steps, units
from skeletons.gradients.batches import Batches
from skeletons.gradients.circuits import delays_of
from skeletons.gradients.compiling import compile_for_lanes, double_precision
from skeletons.gradients.kernels import LANES
from skeletons.gradients.network import Activity, Network
from skeletons.gradients.numbers import Decoder, Numbers
from skeletons.gradients.spiking import SpikingModel

specification = importlib.util.spec_from_file_location("models", Path(__file__).with_name("user_models.py"))
specification.loader.exec_module(user := importlib.util.module_from_spec(specification))

JUMPS = NeuronModel(
    equations="dv/dt = (4*mV * sin(t / (9*ms)) - v) / (20*ms) : volt (unless refractory)",
    threshold="v >= 10*mV",
    reset="v = 0*mV",
    refractory=3 * ms,
    on_pre="v += w",
    weight_unit=0.05 * mV,
)
STEPS = 80


def circuit(model=None, strength=1):
    """Inputs are listed last, so that no order of types can be taken for granted."""
    types = {
        "E": NeuronType("excitatory", 0.7, model=model),
        "out": NeuronType("output", per_column=1, model=model),
        "I": NeuronType("inhibitory", 0.3, model=model),
        "in": NeuronType("input", per_column=2),
    }
    probabilities = {"in": {"E": 0.3, "I": 0.25}, "E": {"E": 0.03, "I": 0.15, "out": 0.15}, "I": {"E": 0.15}}
    weights = Weights(*(strength * np.array([12, 10, 5]) * pA))
    return Skeleton(types, probabilities, 90 * um, weights, layout=Grid(3, 3, 6))


def noise_for(neurons, n_trials=LANES, rate=50 * Hz):
    return Spikes.poisson(neurons.take("input"), rate, STEPS * ms, n_trials=n_trials, seed=2)


def feed(network, neurons, by_type):
    Batches(Trials(noise_for(neurons), np.zeros(LANES)), neurons, 1.0, STEPS, by_type).write(
        np.arange(LANES), network.inputs
    )


@pytest.mark.parametrize(
    ("model", "strength"),
    [(None, 1), (GLIF3, 1.5), (user.CONDUCTANCE_BASED, 1), (user.ADAPTIVE_EXPONENTIAL, 25), (JUMPS, 1.5)],
    ids=["GLIF1", "GLIF3", "conductances", "AdEx", "jumps"],
)
def test_in_float64_the_differentiable_network_gives_the_spikes_of_brian2(model, strength):
    table = circuit(model, strength).sample(seed=1)
    spiking = SpikingModel(table.neurons, 1.0, STEPS, "float64")
    feed(spiking.network, table.neurons, by_type=False)
    step, unit, trial = np.nonzero(
        spiking.network.forward(spiking.weights_of(table), np.arange(STEPS), STEPS).fired
    )
    ours = Spikes(
        table.neurons, spiking.members[len(table.neurons.inputs) + unit], step, trial, n_trials=LANES
    )
    units_only = np.flatnonzero(table.neurons.role != "input")
    theirs = simulate(table, STEPS * ms, noise_for(table.neurons), device="numpy")
    assert ours.of(units_only) == theirs.of(units_only)
    assert theirs.counts_by_type().sum(axis=0).min() > 100


@pytest.mark.parametrize(
    ("model", "strength"), [(None, 1), (user.ADAPTIVE_EXPONENTIAL, 25)], ids=["derived", "stand-in"]
)
def test_the_gradient_of_the_mean_field_agrees_with_finite_differences(model, strength):
    skeleton, rng = circuit(model, strength), np.random.default_rng(0)
    skeleton = skeleton.with_values(probabilities=skeleton.probabilities + 0.01 * skeleton.allowed)
    space, neurons = SearchSpace(skeleton, keep_drive=False), skeleton.sample().neurons
    network, bins = mean_field.mean_field_network(neurons, 1.0, STEPS, "float64"), np.arange(STEPS) // 40
    feed(network, neurons, by_type=True)
    slopes = Activity(rng.normal(size=(2, 3, LANES)), 1e-3 * rng.normal(size=(2, 3, 2, LANES)))
    with double_precision():
        decoder, distances, normal = (
            Decoder.of(space),
            mean_field.distances_of(skeleton, Condition()),
            rng.normal(size=(4, 4)),
        )

        @jax.jit
        def weights(vector):
            numbers = decoder.numbers(vector)
            return mean_field.summed_weights(
                numbers, mean_field.expected_counts(numbers, distances), distances, normal
            )[0]

        def loss(vector):
            return sum(
                (a * b).sum() for a, b in zip(network.forward(weights(vector), bins, 2), slopes, strict=True)
            )

        differences = [
            (loss(space.origin + h) - loss(space.origin - h)) / 2e-6 for h in 1e-6 * np.eye(len(space.origin))
        ]
        loss(space.origin)
        (gradient,) = jax.vjp(weights, space.origin)[1](network.backward(slopes))
    assert np.array(gradient) == pytest.approx(differences, rel=1e-4, abs=1e-6)
    assert np.abs(differences).min() > 1e-4


def test_the_compiled_loop_gives_the_surrogate_gradient_that_a_plain_loop_in_jax_gives():
    rng, size, (dynamics, numbers) = np.random.default_rng(0), 4, units._measured(GLIF3, 1.0)
    inhibits, delay = np.array([0, 0, 0, 0, 1, 1], bool), np.array([0, 0, 2, 2, 1, 1])
    network = Network([units.spiking_unit(GLIF3, 1.0, "float64")] * size, inhibits, delay, STEPS)
    network.inputs[:] = inputs = rng.random(network.inputs.shape) < 0.1
    weights, slopes = rng.uniform(10, 150, (6, size)), rng.normal(size=(1, size, LANES))

    def plain_loss(weights):
        def step(carry, arriving):
            state, history = carry
            history = jnp.concatenate([jnp.vstack([arriving, jnp.zeros((size, LANES))])[None], history[:2]])
            sent = history[delay, np.arange(6)]
            arrivals = [(weights * (inhibits == sign)[:, None]).T @ sent for sign in (False, True)]
            after, spikes = steps.spiking_step(
                dynamics, numbers | state | {"_slope": 0.3, "_narrowness": 1}, arrivals
            )
            return ({name: after[name] for name in state}, history.at[0, 2:].set(spikes)), spikes

        state = {name: jnp.full((size, LANES), numbers[name]) for name in dynamics.variables}
        return (jax.lax.scan(step, (state, jnp.zeros((3, 6, LANES))), 1.0 * inputs)[1] * slopes).sum()

    with double_precision():
        loss, gradient = jax.jit(jax.value_and_grad(plain_loss))(weights)
    fired = network.forward(weights, np.zeros(STEPS, int), 1).fired
    assert fired.min() > 0
    assert (fired * slopes).sum() == pytest.approx(float(loss))
    assert network.backward(Activity(slopes, np.zeros((1, size, 2, LANES)))) == pytest.approx(
        np.array(gradient)
    )


def test_the_sensitivity_of_samples_is_on_average_that_of_the_expected_weights():
    skeleton = circuit()
    neurons = skeleton.sample().neurons
    model = SpikingModel(neurons, 1.0, 1)
    samples = [model.weights_of(skeleton.sample(seed=seed)) for seed in range(60)]
    ones = np.ones(samples[0].shape)
    mean = np.mean([model.sensitivity(skeleton, neurons, each, ones) for each in samples], axis=0)

    def total(**changes):
        changed = skeleton.with_values(**changes)
        weights = mean_field.summed_weights(Numbers.of(changed), distances.counts, distances, None)[0]
        return float((np.array(weights) @ (distances.units @ distances.counts)).sum())

    distances = mean_field.distances_of(skeleton, Condition())
    assert mean[0].sum() == pytest.approx(total(), rel=0.02)
    assert mean[2].sum() == pytest.approx(total(), rel=0.02)
    assert mean[1].sum() == pytest.approx((total(sigma_um=90.9) - total(sigma_um=89.1)) / 0.02, rel=0.02)


def test_the_sensitivity_to_an_outputs_position_is_that_of_the_expected_weights():
    types = {
        "in": NeuronType("input", per_column=4),
        "E": NeuronType("excitatory", 1.0),
        "out": NeuronType("output", per_column=6, position=40 * um),
    }
    skeleton = Skeleton(
        types, {"E": {"out": 0.4}}, 90 * um, Weights(9 * pA, 5 * pA, 5 * pA), layout=Line(400 * um, 50)
    )
    neurons = skeleton.sample().neurons
    model = SpikingModel(neurons, 1.0, 1)
    samples = [model.weights_of(skeleton.sample(seed=seed)) for seed in range(60)]
    ones = np.ones(samples[0].shape)
    slope = -np.mean([model.sensitivity(skeleton, neurons, each, ones).x[1, 2] for each in samples])

    def total(position_um):
        return 6 * 8 * 5 * 0.4 * np.exp(-(((neurons.take("E").x_um - position_um) / 90) ** 2)).sum()

    assert slope == pytest.approx((total(40.1) - total(39.9)) / 0.2, rel=0.03)


@pytest.mark.parametrize("free", [(), ("sigmas", "offsets", "weights")])
def test_the_decoder_gives_the_numbers_of_the_space_whatever_is_frozen_masked_or_tied(free):
    tied, frozen = [["probabilities.in.E", "probabilities.E.out"]], ["weights.in*", "probabilities.I.E"]
    start = circuit().replace(projections=[Projection("I", "E", weight=3 * pA, sigma=(40 * um, 70 * um))])
    limits = {"offsets": (-30 * um, 30 * um)} if free else {}
    space = SearchSpace(start, frozen, ["probabilities.E.E"], tied, False, limits, free)
    vector = np.clip(space.origin + np.random.default_rng(0).normal(size=len(space.origin)), *space.bounds)
    written = space.skeleton(vector)
    for ours, wanted in zip(Decoder.of(space).numbers(vector), Numbers.of(written), strict=True):
        compared = written.probabilities > 0 if wanted.ndim > 1 else ...
        assert np.array(ours)[compared] == pytest.approx(
            wanted[compared], rel=2e-4, abs=0.006 if free else 1e-6
        )


def beyond_the_paper():
    """With delays by pair, a current, a parameter of one type, and potentials that start apart."""
    types = circuit().types
    types["E"] = replace(types["E"], current=30 * pA, values={"v": Uniform(-75 * mV, -50 * mV)})
    types["I"] = replace(types["I"], values={"v_threshold": -55 * mV})
    delays = [
        Projection("in", "I", delay=4 * ms),
        Projection("E", "out", delay=7 * ms, offset=(60 * um, 0 * um)),
    ]
    return circuit().replace(types=types, projections=delays, layout=Grid(3, 3, 6, periodic=True))


def test_currents_values_and_delays_give_the_spikes_of_brian2_too():
    table = beyond_the_paper().sample(seed=1)
    spiking = SpikingModel(table.neurons, 1.0, STEPS, "float64", delays=delays_of(beyond_the_paper(), 1.0))
    feed(spiking.network, table.neurons, by_type=False)
    ours = spiking.network.forward(spiking.weights_of(table), np.arange(STEPS), STEPS).fired
    theirs = simulate(table, STEPS * ms, noise_for(table.neurons), device="numpy").of(["E", "out", "I"])
    raster = np.zeros_like(ours)
    raster[theirs.time_ms.astype(int), theirs.neuron, theirs.trial] = 1
    assert np.array_equal(ours, raster)
    assert theirs.counts_by_type().sum(axis=0).min() > 100


def test_background_and_noise_give_the_rates_of_the_engine():
    types = {
        "E": NeuronType(
            "excitatory", count=30, background=[Background(900 * Hz, 15 * pA), Background(200 * Hz, -9 * pA)]
        ),
        "I": NeuronType("inhibitory", count=30, current=90 * pA, noise=150 * pA),
    }
    table = Skeleton(types, {}, weights=Weights(1 * pA, 1 * pA, 1 * pA), dt=0.5 * ms).sample()
    spiking = SpikingModel(table.neurons, 0.5, 1000)
    ours = spiking.network.forward(spiking.weights_of(table), np.zeros(1000, int), 1).fired.reshape(2, -1)
    theirs = simulate(table, 500 * ms, Spikes(table.neurons, n_trials=LANES), device="batch").counts_by_type()
    assert ours.mean(axis=1) == pytest.approx(theirs.mean(axis=0) / 30, rel=0.06)
    assert ours.mean(axis=1).min() > 3


def test_the_program_for_a_gpu_gives_the_activity_and_the_gradient_of_the_kernels():
    types = beyond_the_paper().types
    types["E"] = replace(types["E"], background=Background(100 * Hz, 9 * pA), noise=20 * pA)
    skeleton, rng, results = beyond_the_paper().replace(types=types), np.random.default_rng(0), []
    table, delays = skeleton.sample(), delays_of(skeleton, 1.0)
    slopes = Activity(rng.normal(size=(2, 63, LANES)), 1e-3 * rng.normal(size=(2, 63, 2, LANES)))
    for runs_on in ("kernels", "cpu"):
        with double_precision():
            model = SpikingModel(table.neurons, 1.0, STEPS, "float64", delays=delays, runs_on=runs_on)
            feed(model.network, table.neurons, by_type=False)
            activity = model.network.forward(model.weights_of(table), np.arange(STEPS) // 40, 2)
            results.append([*activity, model.network.backward(slopes, 0.1)])
    for ours, theirs in zip(*results, strict=True):
        assert np.allclose(ours, theirs, rtol=1e-6, atol=1e-9)
        assert np.abs(ours).max() > 0.1


@pytest.mark.parametrize("settings", [{}, {"profile": "exponential"}, {"rule": "at least one"}])
def test_the_sensitivity_to_offsets_and_widths_is_that_of_the_expected_weights(settings):
    def shaped(log_p=0.0, log_sigma=0.0, log_elongation=0.0, x=0.0, y=0.0):
        sigma = np.exp(log_sigma + np.array([1, -1]) * log_elongation) * [70, 45] * um
        projection = Projection("E", "out", sigma=sigma, offset=[50 + x, -25 + y] * um, **settings)
        return circuit().replace(probabilities={"E": {"out": 0.4 * np.exp(log_p)}}, projections=[projection])

    neurons = shaped().sample().neurons
    model, ones = SpikingModel(neurons, 1.0, 1), np.ones((81, 63))
    samples = [model.weights_of(shaped().sample(seed=seed)) for seed in range(30)]
    slopes = np.mean([model.sensitivity(shaped(), neurons, each, ones) for each in samples], axis=0)[:, 0, 1]
    for name, slope in zip(
        ("log_p", "log_sigma", "log_elongation", "x", "y"), slopes[[0, 1, 3, 4, 5]], strict=True
    ):
        above, below = (10 * expected_totals(shaped(**{name: step})).synapses for step in (1e-3, -1e-3))
        assert slope == pytest.approx((above - below) / 2e-3, rel=0.08, abs=15 if "log" in name else 0.3)


@pytest.mark.parametrize(("precision", "error"), [("float32", 1e-5), ("float64", 1e-13)])
def test_compiled_functions_agree_with_numpy(precision, error):
    import ctypes

    def functions(x, xp):
        return [
            xp.exp(9 * x),
            xp.tanh(x),
            xp.abs(x) ** 1.5,
            xp.where(x > 0, x**3, xp.floor(x)),
            xp.clip(x, -1, 1),
            xp.log(x**-2) + xp.log1p(xp.square(x)) * xp.sqrt(xp.ceil(x + 4)) - xp.expm1(-x),
            xp.sin(x) + 3 * xp.cos(x / 4) + xp.tan(x / 9) + xp.sinh(x) / xp.cosh(x),
            xp.arcsin(x / 4) * xp.arccos(x / 4) + xp.arctan(x),
            1.0 * ((x >= -1) & ~(x == 3) | (x < -2)) + 2.0 * ((x <= 0) ^ (x != 3)),
        ]

    address = compile_for_lanes(lambda _, given: [functions(given[0], jnp)], 0, [1], precision)
    x, results = (
        np.linspace(-3, 3, 2 * LANES, dtype=precision).reshape(2, LANES),
        np.zeros((2, 9, LANES), precision),
    )
    call = ctypes.CFUNCTYPE(None, ctypes.c_int64, *[ctypes.c_void_p] * 3)(address)
    call(2, None, x.ctypes.data, results.ctypes.data)
    assert results == pytest.approx(np.stack(functions(x.astype(float), np), axis=1), rel=error)


def test_the_soft_threshold_is_close_to_the_logistic_function():
    x = np.linspace(-40, 40, 81)
    assert np.array(jax.jit(steps._sigmoid)(x)) == pytest.approx(expit(x), abs=0.01)


@pytest.mark.parametrize(
    ("model", "strength"), [(None, 1), (user.ADAPTIVE_EXPONENTIAL, 25)], ids=["derived", "stand-in"]
)
def test_the_mean_field_predicts_the_rates_of_sampled_networks(model, strength):
    skeleton = circuit(model, strength)
    table = skeleton.sample(seed=3)
    inputs = noise_for(table.neurons, 20, np.linspace(20, 90, 20)[:, None] * Hz)
    predicted = predict_rates(skeleton, inputs, STEPS * ms)
    measured = Rates.of(simulate(table, STEPS * ms, inputs, device="batch"), STEPS * ms)
    assert predicted["in"] == pytest.approx(measured["in"], abs=1e-3)
    for name in ("E", "I", "out"):
        assert predicted[name].mean() == pytest.approx(measured[name].mean(), rel=0.25, abs=9)
        assert np.corrcoef(predicted[name].mean(axis=1), measured[name].mean(axis=1))[0, 1] > 0.9


def test_the_figure_has_a_panel_for_each_type():
    skeleton = circuit()
    figure = prediction_figure(skeleton, noise_for(skeleton.sample().neurons, 2), STEPS * ms, device="batch")
    assert [ax.get_title() for ax in figure.axes] == list(skeleton.names)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"threshold": "v > v_threshold and I_exc > 0*pA"}, "not one comparison"),
        ({"reset": "I_exc = 0*pA"}, "reset does not change"),
        ({"on_pre": "h_exc += 5*pA"}, "not in proportion to its weight"),
        ({"on_pre": "h_inh += w"}, "no steady input makes it fire"),
    ],
)
def test_a_model_without_a_gradient_is_refused_with_the_reason(changes, reason):
    skeleton = circuit(replace(GLIF1, **changes))
    with pytest.raises(UnsupportedError, match=f'model of "E" cannot be differentiated.*{reason}'):
        predict_rates(skeleton, noise_for(skeleton.sample().neurons, 1), STEPS * ms)
