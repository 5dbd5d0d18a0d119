"""One time step of a unit, as a JAX function of scalars: a spiking neuron, its mean field, or a stand-in.

A step takes the variables and constants by name, and the summed weights that excite and that inhibit. It
returns the new variables and the unit's activity. Names that begin with an underscore are ours, and
`units` measures or fits their values.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.lax import stop_gradient

from brian2wiring.lowering.translation import SINCE
from skeletons.gradients.compiling import compile_for_lanes
from skeletons.gradients.dynamics import NeuronDynamics, Values

Step = Callable[[NeuronDynamics, Values, list[Any]], tuple[Values, Any]]
#: The share of a mean field's neurons that is refractory.
REFRACTORY = "_refractory_share"
STAND_IN_VARIABLES = ("rising_e", "current_e", "rising_i", "current_i", "v", "adaptation", REFRACTORY)


@jax.custom_jvp
def _with_gradient_of(value: Any, smooth: Any) -> Any:
    """``value`` forwards, and ``smooth`` backwards."""
    return value


_with_gradient_of.defjvp(lambda values, tangents: (values[0], tangents[1]))


def spiking_step(dynamics: NeuronDynamics, values: Values, arrivals: list[Any]) -> tuple[Values, Any]:
    """Forwards exactly Brian2's step. Backwards, a spike has a slope, and so has the reset."""
    potential, before = dynamics.potential, values[dynamics.potential]
    after, growth = jax.jvp(
        lambda v: dynamics.updated(values | {potential: v}, jnp), (before,), (jnp.ones_like(before),)
    )
    # The upswing of a spike would multiply gradients a thousandfold. It says only when the spike comes.
    excess = stop_gradient(jnp.maximum(growth[potential] - 1, 0))
    after[potential] = _with_gradient_of(after[potential], after[potential] - excess * before)
    height = (dynamics.margin(after, jnp) - values["_onset"]) * values["_per_span"]
    slope = stop_gradient(
        jnp.where(
            after["not_refractory"],
            values["_slope"] * jnp.maximum(1 - jnp.abs(height) * values["_narrowness"], 0),
            0.0,
        )
    )
    spike = _with_gradient_of(jnp.where(after["fired"], 1.0, 0.0), slope * height)
    after = dynamics.after_arrivals(after, arrivals)
    for name, reset in dynamics.after_reset(after, jnp).items():
        value = jnp.where(after["fired"], reset, after[name])
        if name == potential:
            # A neuron that overshoots would have fired in this step anyway, and forgets how it got there.
            kept = stop_gradient(1 - jnp.clip(2 * height, 0, 1))
            after[name] = _with_gradient_of(value, kept * (after[name] - values["_drop"] * spike))
        else:
            after[name] = _with_gradient_of(value, value + stop_gradient(reset - after[name]) * spike)
    return after, spike


def mean_field_step(dynamics: NeuronDynamics, values: Values, arrivals: list[Any]) -> tuple[Values, Any]:
    """The model's own equations for the mean of many neurons, of which a share fires in each step."""
    potential, refractory = dynamics.potential, values[REFRACTORY]
    values = values | {SINCE: 1e7}
    after = dynamics.updated(values, jnp, excitable=True)
    for name in dynamics.held:
        # Refractory neurons sit at the reset, so they lack the change that they would have made from there.
        start = values | {potential: values["_reset"]}
        change = dynamics.updated(start, jnp, excitable=True)[name] - start[name]
        after[name] = after[name] - refractory * change
    after["_height"] = (dynamics.margin(after, jnp) - values["_onset"]) * values["_per_span"]
    share, overshoot = _firing_share(after), _overshoot(after["_height"])
    after = dynamics.after_arrivals(after, arrivals)
    for name, reset in dynamics.after_reset(after, jnp).items():
        if name == potential:
            after[name] -= values["_drop"] * (values["_depth"] * share + overshoot)
        else:
            after[name] += share * (reset - after[name])
    return after | {REFRACTORY: (refractory + share) * values["_still_refractory"]}, share


def stand_in_step(dynamics: NeuronDynamics, values: Values, arrivals: list[Any]) -> tuple[Values, Any]:
    """The mean field of a leaky, adapting neuron, whose constants are fitted to another model's response.

    Its ``v`` is 0 at rest and 1 at the threshold.
    """
    after, v, refractory = dict(values), values["v"], values[REFRACTORY]
    for receptor, arriving in zip("ei", arrivals, strict=True):
        rising, current = values[f"rising_{receptor}"], values[f"current_{receptor}"]
        after[f"current_{receptor}"] = current + values[f"_decay_{receptor}"] * (rising - current)
        after[f"rising_{receptor}"] = rising + values[f"_rise_{receptor}"] * (
            values[f"_gain_{receptor}"] * arriving - rising
        )
    drive = after["current_e"] - after["current_i"] - values["adaptation"]
    leak = 1 + values["_shunt"] * after["current_i"]
    v = (v + values["_leak"] * (1 - refractory) * drive) / (1 + values["_leak"] * leak)
    share = _firing_share(values | {"_height": v - 1})
    after["v"] = v - values["_depth"] * share - _overshoot(v - 1)
    after["adaptation"] = values["adaptation"] * (1 - values["_recovery"]) + values["_adapting"] * share
    return after | {REFRACTORY: (refractory + share) * values["_still_refractory"]}, share


def _overshoot(height: Any) -> Any:
    """What a reset takes from a potential far above the threshold, which would otherwise store a wave."""
    return jnp.maximum(height - 0.3, 0)


def _firing_share(values: Values) -> Any:
    """A soft threshold. ``_height`` is 0 at the threshold and -1 at rest."""
    excess = (values["_height"] - values["_shift"]) * values["_sharpness"]
    return (1 - values[REFRACTORY]) * values["_peak"] * _sigmoid(excess)


@jax.custom_jvp
def _sigmoid(x: Any) -> Any:
    """Nearly the logistic function, for a fifth of its cost: exp(-x) is taken as (1 - x / 32)^32."""
    return 1 / (1 + jnp.minimum(jnp.maximum(1 - x * (1 / 32), 0), 3) ** 32)


@_sigmoid.defjvp
def _sigmoid_slope(values: tuple[Any], tangents: tuple[Any]) -> tuple[Any, Any]:
    result = _sigmoid(values[0])
    return result, tangents[0] * (result * (1 - result) / jnp.maximum(1 - values[0] * (1 / 32), 1e-3))


@cache
def compiled_step(
    step: Step,
    dynamics: NeuronDynamics,
    variables: tuple[str, ...],
    constants: tuple[str, ...],
    precision: str,
) -> tuple[int, int]:
    """The addresses of a step and of its derivative, as `kernels` calls them."""

    def _forward(numbers: list[Any], state: list[Any], arrivals: list[Any]) -> tuple[list[Any], list[Any]]:
        values = dict(zip((*constants, *variables), (*numbers, *state), strict=True))
        after, activity = step(dynamics, values, arrivals)
        return [jnp.asarray(after[name], jnp.float64) for name in variables], [activity]

    def _backward(numbers: list[Any], state: list[Any], arrivals: list[Any], *later: list[Any]) -> Any:
        return jax.vjp(partial(_forward, numbers), state, arrivals)[1](later)

    size = len(variables)
    return (
        compile_for_lanes(_forward, len(constants), (size, 2), precision),
        compile_for_lanes(_backward, len(constants), (size, 2, size, 1), precision),
    )
