"""From a connectome to the skeleton under which it is most likely."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from brian2 import ms, pA, um
from matplotlib.figure import Figure
from scipy.special import gammaln

from brian2wiring import InputError, SynapseTable
from brian2wiring.errors import counted, suggestion
from brian2wiring.support.arrays import FloatArray
from brian2wiring.support.quantities import whole_number
from brian2wiring.support.seeds import Seed, generator
from skeletons.description.data import MOST_DRAWS
from skeletons.description.pairs import allowed_pairs
from skeletons.description.parts import RECURRENT, SENDING, NeuronType, Weights
from skeletons.description.sheets import Sheet
from skeletons.description.skeleton import Skeleton
from skeletons.fitting.likelihood import Estimate, Likelihood, held_out_log_likelihood
from skeletons.fitting.plots import comparison_figure
from skeletons.fitting.preparation import (
    describable,
    layout_of,
    period_um,
    positioned,
    type_roles,
    without_junctions_and_drives,
)
from skeletons.fitting.shapes import FITTED, hint_at_directions, with_shapes
from skeletons.fitting.tally import tally_pairs

#: The σ of a skeleton in which distance plays no part: a metre.
FLAT_SIGMA_UM = 1e6
#: Chance alone gives a difference of this many standard deviations about once in 16,000 fits.
_SIGNIFICANT_DEVIATIONS = 4


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted skeleton, how certain its numbers are, and how well it predicts. Print it for a report."""

    skeleton: Skeleton
    #: Standard errors, in the order of the skeleton's types. They hold if the model does.
    probability_errors: FloatArray = field(repr=False)
    prevalence_errors: FloatArray = field(repr=False)
    #: NaN if the data say nothing of distance.
    sigma_error_um: float
    #: Base probabilities, free prevalences and σ, as far as they were estimated.
    n_parameters: int
    #: The mean log-likelihood of a pair of neurons that was held out of the fit, in nats.
    held_out: float
    #: The same for a model in which all neurons are of one type.
    held_out_one_type: float
    #: Where the data break the model, a sentence each.
    misfits: tuple[str, ...]
    #: The connectome, without any neurons that were left out.
    observed: SynapseTable

    def __str__(self) -> str:
        sigma = f"σ = {self.skeleton.sigma_um[0, 0]:.4g} ± {self.sigma_error_um:.2g} µm"
        lines = [
            f"{counted(len(self.skeleton.names), 'type')}, {counted(self.n_parameters, 'parameter')}; "
            + ("distance plays no part." if np.isnan(self.sigma_error_um) else f"{sigma}."),
            f"Log-likelihood of a held-out pair: {self.held_out:.4g} nats, "
            f"against {self.held_out_one_type:.4g} with one type (higher is better).",
            *(self._shapes()),
            *(["Where the data break the model:"] if self.misfits else []),
            *(f"- {misfit}" for misfit in self.misfits),
        ]
        return "\n".join(lines)

    def _shapes(self) -> list[str]:
        pairs = (
            [pair for pair in self.skeleton.wirings.chemical() if pair.settings.source]
            if self.skeleton.projections
            else []
        )
        lines = [
            "- {} to {}: σ = {:.4g} × {:.4g} µm, offset ({:.4g}, {:.4g}) µm".format(
                pair.settings.source,
                pair.settings.target,
                pair.sigma_um * pair.elongation,
                pair.sigma_um / pair.elongation,
                *pair.offset_um,
            )
            for pair in pairs
        ]
        return (
            ["Pairs with a shape of their own, which the figures above leave out:", *lines] if lines else []
        )

    def figure(self, seed: Seed = 0) -> Figure:
        """The observed wiring beside a network sampled from the skeleton, and their multiplicities.

        Parameters
        ----------
        seed : int or SeedSequence, default 0
            Fixes every random choice. One seed gives one result.

        Returns
        -------
        Figure
        """
        return comparison_figure(self.observed, self.skeleton.sample(seed=seed), self.skeleton.draws)


def fit_skeleton(
    table: SynapseTable, *, draws: int = 8, free: Sequence[str] = (), seed: Seed = 0, progress: bool = False
) -> Fit:
    """The most likely prevalences, base probabilities and σ, given the types and positions of ``table``.

    The skeleton's own layout gives a network of the same size: a null model. ``seed`` decides only
    which pairs are held out together.

    Parameters
    ----------
    table : SynapseTable
        The connectome, whose neurons have types and perhaps positions.
    draws : int, default 8
        The chances of a synapse that each pair of neurons gets, and so the most synapses on a pair.
    free : sequence of str, default ()
        With ``"sigmas"``, a pair of types gets its own σ for each axis, and with ``"offsets"`` its own
        offset, wherever the data support that. Standard errors and held-out scores remain those of the fit
        with one σ.
    seed : int or SeedSequence, default 0
        Fixes every random choice. One seed gives one result.
    progress : bool, default False
        Whether to show progress on standard error.

    Returns
    -------
    Fit

    Raises
    ------
    InputError
        If the connectome has no connection, or no excitatory or inhibitory type.
    TooLargeError
        If the work would not fit in memory.

    Examples
    --------
    >>> table = SynapseTable.load([[0, 5, 1], [2, 0, 0], [0, 0, 0]], neurons=["A", "A", "B"], rows="source")
    >>> fit_skeleton(table).skeleton.probabilities.tolist()
    [[0.4375, 0.0625], [0.0, 0.0]]
    """
    if not isinstance(table, SynapseTable):
        raise InputError(f"table is a {type(table).__name__}. Read it with SynapseTable.load first.")
    if whole_number(draws, "draws") > MOST_DRAWS:
        raise InputError(f"draws is {draws}, but must be at most {MOST_DRAWS}.")
    free = [free] if isinstance(free, str) else free
    for word in set(free) - set(FITTED):
        raise InputError(f'"{word}" cannot be fitted for each pair.{suggestion(word, FITTED)}')
    if not table.n_connections:
        raise InputError("The connectome has no connections, so there is nothing to fit.")
    misfits: list[str] = []
    observed = positioned(without_junctions_and_drives(table, misfits), misfits)
    roles = type_roles(observed.neurons, misfits)
    data, allowed = describable(observed, roles, draws, misfits), allowed_pairs(roles)
    points_um = np.column_stack([data.neurons.x_um, data.neurons.y_um])
    tally = tally_pairs(data, points_um, period_um(data.neurons), allowed, generator(seed), progress)

    likelihood = Likelihood(tally, allowed.size, draws)
    estimate = likelihood.maximum()
    errors, decay_error = likelihood.standard_errors(estimate)
    skeleton = _skeleton(data, points_um, roles, estimate, draws)
    misfits += _differences(data, likelihood, estimate)
    further = 0
    if free and not tally.pair_squares.any():
        raise InputError(f"{free[0]} cannot be fitted, since the neurons have no positions.")
    if free:
        skeleton, further = with_shapes(skeleton, data, free)
    elif estimate.decay:
        misfits += hint_at_directions(skeleton, data)
    ways = (gammaln(draws + 1) - gammaln(data.count + 1) - gammaln(draws - data.count + 1)).sum()
    one_type = tally._replace(type_pair=np.zeros_like(tally.type_pair))
    sizes = np.bincount(data.neurons.type_index) * skeleton.recurrent
    shares, n_recurrent = sizes / sizes.sum(), sizes.sum()
    return Fit(
        skeleton=skeleton,
        probability_errors=errors.reshape(allowed.shape) * allowed,
        prevalence_errors=np.sqrt(shares * (1 - shares) / n_recurrent),
        sigma_error_um=decay_error / 2 * estimate.decay**-1.5 if estimate.decay else np.nan,
        n_parameters=int(allowed.sum() + skeleton.recurrent.sum() - 1 + tally.pair_squares.any()) + further,
        held_out=float((ways + held_out_log_likelihood(tally, allowed.size, draws)) / tally.pairs.sum()),
        held_out_one_type=float((ways + held_out_log_likelihood(one_type, 1, draws)) / tally.pairs.sum()),
        misfits=tuple(misfits),
        observed=observed,
    )


def _skeleton(
    data: SynapseTable, points_um: FloatArray, roles: list[str], estimate: Estimate, draws: int
) -> Skeleton:
    neurons = data.neurons
    layout, n_columns = layout_of(neurons, points_um, roles)
    sizes = np.bincount(neurons.type_index)
    types = {}
    for name, role, size in zip(neurons.types, roles, sizes.tolist(), strict=True):
        model = None if role == "input" else neurons.models.get(name, neurons.models.get(role))
        if role in RECURRENT:
            types[name] = NeuronType(role, size / sizes[np.isin(roles, RECURRENT)].sum(), model=model)
        else:
            types[name] = NeuronType(role, per_column=size // n_columns, model=model)
        if isinstance(layout, Sheet):
            types[name] = NeuronType(role, count=size, model=model)
    return Skeleton(
        types,
        estimate.base.reshape(len(roles), len(roles)),
        (estimate.decay**-0.5 if estimate.decay else FLAT_SIGMA_UM) * um,
        _weights(data, roles),
        draws,
        layout,
        f"Fitted to {data.n_neurons:,} neurons with {data.n_connections:,} connections.",
        dt=None if data.dt_ms is None else data.dt_ms * ms,
    )


def _weights(data: SynapseTable, roles: list[str]) -> Weights:
    """The mean magnitude of each role's synapses, or of all if it has none."""
    role = np.array([SENDING.index(each) if each in SENDING else -1 for each in roles])[
        data.neurons.type_index
    ]
    sent = [role[data.pre] == index for index in range(len(SENDING))]
    means = (np.average(np.abs(data.weight_pA), weights=data.count * (rows | ~rows.any())) for rows in sent)
    return Weights(*(float(f"{mean:.10g}") * pA for mean in means))


def _differences(data: SynapseTable, likelihood: Likelihood, estimate: Estimate) -> list[str]:
    """What the fitted skeleton gets wrong by more than chance."""
    found, expected = [], likelihood.expected_connections(estimate)
    if abs(expected - data.n_connections) > max(_SIGNIFICANT_DEVIATIONS * expected**0.5, 0.01 * expected):
        how = "cluster on fewer" if expected > data.n_connections else "spread over more"
        found.append(
            f"Synapses {how} pairs than independent draws give: {data.n_connections:,} connections, "
            f"where the skeleton expects {expected:,.0f}. Standard errors assume independent draws."
        )
    if estimate.decay == 0 and likelihood.tally.pair_squares.any():
        found.append("Synapses do not become rarer with distance, so σ is set to a metre.")
    elif estimate.decay and not likelihood.tally.synapse_squares.any():
        found.append("No synapse spans any distance, so σ is only an upper bound.")
    if saturated := np.count_nonzero(estimate.base > 1 - 1e-9):
        found.append(f"Pairs of types whose base probability is at its limit of 1: {saturated:,}.")
    return found
