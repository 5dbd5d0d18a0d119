"""The differentiable network as one JAX program, which a GPU can run. On a CPU the kernels are far faster."""

from __future__ import annotations

from functools import partial
from itertools import groupby
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from brian2wiring import UnsupportedError
from brian2wiring.support.arrays import FloatArray, IntArray
from skeletons.gradients.kernels import LANES, NOISE_STRIDE
from skeletons.gradients.network import Activity, Network
from skeletons.gradients.outside import CURRENT


def jax_device(platform: str) -> Any:
    """JAX's first ``"cpu"`` or ``"gpu"``."""
    try:
        return jax.devices(platform)[0]
    except RuntimeError:
        raise UnsupportedError(
            f"JAX finds no {platform.upper()}. Install its build for CUDA, or leave the gradients on the CPU."
        ) from None


class ScannedNetwork(Network):
    """A `Network` with the same results, on JAX's default device."""

    def forward(
        self, weights_pA: FloatArray, bins: IntArray, n_bins: int, noise: FloatArray | None = None
    ) -> Activity:
        """See `Network.forward`. ``noise`` gives other pairs its factors than there."""
        if getattr(self, "_n_bins", None) != n_bins:
            self._n_bins, self._run = n_bins, jax.jit(partial(self._activity_of, n_bins))
            self._run_back = jax.jit(
                lambda slopes, weights, *rest: jax.vjp(lambda each: self._run(each, *rest), weights)[1](
                    slopes
                )[0]
            )
        real, outside = self._real, self._outside
        factors = np.ones(1, real) if noise is None else np.asarray(noise, real)
        given = (
            self.inputs,
            self._states[0],
            outside.arrivals,
            outside.currents,
            self._chosen_rows(),
            bins,
            factors,
        )
        self._given = jax.device_put((np.asarray(weights_pA, real), *given))
        activity = Activity(*map(np.asarray, self._run(*self._given, np.ones((self._n_units, LANES), real))))
        self._is_silent = ~activity.fired.any(axis=0)
        return activity

    def backward(self, gradient: Activity, silence: float = 1.0, damping: float = 1.0) -> FloatArray:
        """See `Network.backward`."""
        slopes = Activity(*(np.asarray(each, self._real) for each in gradient))
        return np.asarray(
            self._run_back(
                slopes, *self._given, (damping * np.where(self._is_silent, silence, 1)).astype(self._real)
            )
        )

    def _activity_of(self, n_bins: int, weights: Any, *given: Any) -> Activity:
        inputs, first_state, background, currents, rows, bins, factors, trust = given
        lags = np.unique(self._delay)
        # A mask for each delay and receptor, with shape (delays, 2, sources, units).
        masks = (self._delay == lags[:, None, None, None]) & (
            self._receptor[:, None] == np.arange(2)[:, None, None]
        )
        entries = np.arange(weights.size).reshape(weights.shape)

        def step(carry: Any, now: Any) -> Any:
            (states, history, sums), (given_now, row, place, number) = carry, now
            history = jnp.concatenate(
                [jnp.zeros_like(history[:1]).at[0, : len(given_now)].set(given_now), history[:-1]]
            )
            noisy = weights * factors[(entries + number * NOISE_STRIDE) % len(factors)]
            arrivals = jnp.einsum("drsu,dsl->url", noisy * masks, history[lags], precision="highest")
            arrivals += background[row] if len(background) else 0
            states, fired = self._stepped(states, arrivals, currents[row] if len(currents) else None)
            fired = jax.lax.stop_gradient(fired) + trust * (fired - jax.lax.stop_gradient(fired))
            sums = Activity(sums.fired.at[place].add(fired), sums.arrived.at[place].add(arrivals))
            return (states, history.at[0, len(given_now) :].set(fired), sums), None

        zeros = partial(jnp.zeros, dtype=self._real)
        states = jnp.split(first_state, self._groups.first_state[1:-1])
        sums = Activity(zeros((n_bins, self._n_units, LANES)), zeros((n_bins, self._n_units, 2, LANES)))
        carry = states, zeros((lags.max() + 1, len(weights), LANES)), sums
        return jax.lax.scan(jax.checkpoint(step), carry, (inputs, rows, bins, np.arange(len(bins))))[0][2]

    def _stepped(self, states: list[Any], arrivals: Any, currents: Any) -> tuple[list[Any], Any]:
        """Each run of equal units after one step, and the activity of all."""
        later, fired, ends = [], [], self._groups.first_unit
        for k, (unit, _) in enumerate(groupby(self._units)):
            own, state = slice(ends[k], ends[k + 1]), states[k].reshape(-1, len(unit.variables), LANES)
            values = dict(zip(unit.variables, state.transpose(1, 0, 2), strict=True))
            if currents is not None and CURRENT in values:
                values[CURRENT] = currents[own].astype(state.dtype)
            after, activity = unit.step(values, [arrivals[own, 0], arrivals[own, 1]])
            columns = [jnp.broadcast_to(after[name], activity.shape) for name in unit.variables]
            later.append(jnp.stack(columns, axis=1).astype(state.dtype).ravel())
            fired.append(activity.astype(state.dtype))
        return later, jnp.concatenate(fired)
