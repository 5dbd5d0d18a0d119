"""The neurons of a table as the standard cells of NEST or PyNN, with their constant currents and silence."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from brian2wiring.formats.exports.leaky import Leaky, NotLeakyError, Receptor, as_leaky
from brian2wiring.formats.messages import listed
from brian2wiring.models import GLIF1
from brian2wiring.network.neurons import Neurons
from brian2wiring.support.arrays import FloatArray, IntArray

#: The threshold of a silenced neuron.
_UNREACHED_MV = 1e9
_BRIEF_MS = 0.001
#: Where PyNN's import starts every neuron.
_PYNN_START_MV = -65.0


@dataclass(frozen=True)
class ExportedCells:
    """Neurons of one standard model. Each array has a row for each of the ``members``."""

    template: str
    members: IntArray
    #: By the simulator's names, and in its units.
    parameters: dict[str, FloatArray]
    #: The simulator's weight for an excitatory and for an inhibitory weight of 1, with shape (members, 2).
    gains: FloatArray


def own_entries(values: FloatArray | None, members: IntArray) -> FloatArray:
    """The entries of some neurons in a field of `Stimulation`, with 0 for none."""
    return np.zeros(len(members)) if values is None else np.nan_to_num(values[members])


def standard_cells(neurons: Neurons, dt_ms: float, for_pynn: bool) -> tuple[list[ExportedCells], list[str]]:
    """One group for each standard model, and notes on what no standard model can take."""
    translate: Callable[[Leaky, IntArray, FloatArray], ExportedCells] = _for_pynn if for_pynn else _for_nest
    stimulation, notes, groups = neurons.stimulation, [], dict[tuple[str, int], list[ExportedCells]]()
    for model, members in neurons.populations.items():
        current_pA = sum(
            own_entries(k, members) for k in (stimulation.current_pA, stimulation.scaling_current_pA)
        )
        silenced = own_entries(stimulation.silenced, members) != 0
        values = {name: each[members] for name, each in stimulation.values.items()}
        types = listed(dict.fromkeys(neurons.type[members]), 4)
        try:
            leaky = as_leaky(model, values, len(members), dt_ms)
            cells = translate(_silenced(leaky, silenced), members, np.asarray(current_pA))
        except NotLeakyError as difference:
            leaky = as_leaky(GLIF1, {}, len(members), dt_ms)
            cells = translate(_silenced(leaky, silenced), members, np.asarray(current_pA))
            notes.append(
                f"The model of {types} is lost, because it equals no standard model that we know: "
                f"{difference}. GLIF1 stands in for it, and will fire differently."
            )
        if leaky.lost_starts:
            notes.append(f"The starting values of {listed(leaky.lost_starts)} in {types} are lost.")
        groups.setdefault((cells.template, len(leaky.after_spike)), []).append(cells)
    return [_joined(parts) for parts in groups.values()], notes


def _silenced(leaky: Leaky, silenced: np.ndarray) -> Leaky:
    return replace(leaky, threshold_mV=np.where(silenced, _UNREACHED_MV, leaky.threshold_mV))


def _joined(parts: list[ExportedCells]) -> ExportedCells:
    """One group in the table's order, without the last digits that converting units has left."""
    order = np.argsort(members := np.concatenate([each.members for each in parts]))

    def joined(arrays: list[FloatArray]) -> FloatArray:
        return np.round(np.concatenate(arrays)[order], 12) + 0.0

    parameters = {name: joined([each.parameters[name] for each in parts]) for name in parts[0].parameters}
    return ExportedCells(
        parts[0].template, members[order], parameters, joined([each.gains for each in parts])
    )


def _of_receptors(leaky: Leaky, **names: tuple[str, str]) -> dict[str, FloatArray]:
    """The fields that the two receptors have, under the given names."""
    return {
        name: getattr(receptor, field)
        for field, pair in names.items()
        for name, receptor in zip(pair, leaky.receptors, strict=True)
        if getattr(receptor, field) is not None
    }


def _for_pynn(leaky: Leaky, members: IntArray, current_pA: FloatArray) -> ExportedCells:
    if leaky.after_spike:
        raise NotLeakyError("it has after-spike currents, which only NEST's glif_psc has")
    if leaky.receptors[0].shape == "delta":
        # PyNN's import gives IF_curr_delta 1,000 times its weights. A brief current has the same charge.
        tau_ms = np.full(len(members), _BRIEF_MS)
        currents = (
            Receptor("exp", each.gain * leaky.capacitance_pF / tau_ms, tau_ms) for each in leaky.receptors
        )
        leaky = replace(leaky, receptors=(next(currents), next(currents)))
    first = leaky.receptors[0]
    parameters = {
        "cm": leaky.capacitance_pF / 1e3,
        "tau_m": leaky.tau_ms,
        "v_rest": leaky.rest_mV,
        "v_thresh": leaky.threshold_mV,
        "v_reset": leaky.reset_mV,
        "tau_refrac": leaky.held_ms,
        "i_offset": current_pA / 1e3,
        "v_init": leaky.start_mV,
    } | _of_receptors(leaky, tau_ms=("tau_syn_E", "tau_syn_I"), reversal_mV=("e_rev_E", "e_rev_I"))
    # Neurons that start at rest do so there too if all their voltages move together, which changes no spike.
    offset = (_PYNN_START_MV - leaky.rest_mV) * np.allclose(leaky.start_mV, leaky.rest_mV)
    parameters |= {key: each + offset for key, each in parameters.items() if key.startswith(("v_", "e_rev"))}
    parameters["v_offset"] = offset
    gains = np.column_stack([each.gain for each in leaky.receptors]) / 1e3
    kind = "curr" if first.reversal_mV is None else "cond"
    return ExportedCells(f"pynn:IF_{kind}_{first.shape}", members, parameters, gains)


def _for_nest(leaky: Leaky, members: IntArray, current_pA: FloatArray) -> ExportedCells:
    first, leak_nS = leaky.receptors[0], leaky.capacitance_pF / leaky.tau_ms
    gains = np.column_stack([each.gain for each in leaky.receptors])
    parameters = {
        "C_m": leaky.capacitance_pF,
        "E_L": leaky.rest_mV,
        "V_th": leaky.threshold_mV,
        "V_reset": leaky.reset_mV,
        "t_ref": leaky.held_ms,
        "V_m": leaky.start_mV,
    }
    if leaky.after_spike:
        # This model has no constant current, but a higher rest is the same.
        parameters |= {"g": leak_nS, "E_L": leaky.rest_mV + current_pA / leak_nS}
        return ExportedCells("nest:glif_psc", members, parameters | _of_glif(leaky), gains)
    parameters |= _of_receptors(leaky, tau_ms=("tau_syn_ex", "tau_syn_in"), reversal_mV=("E_ex", "E_in"))
    parameters["I_e"] = current_pA
    if first.reversal_mV is None:
        return ExportedCells(
            f"nest:iaf_psc_{first.shape}", members, parameters | {"tau_m": leaky.tau_ms}, gains
        )
    # NEST tells an inhibitory conductance by its sign.
    return ExportedCells(
        f"nest:iaf_cond_{first.shape}", members, parameters | {"g_L": leak_nS}, gains * [1, -1]
    )


def _of_glif(leaky: Leaky) -> dict[str, FloatArray]:
    """The parameters that ``glif_psc`` adds. It lets what a spike keeps of a current decay by itself."""
    jump_pA, kept, tau_ms = np.transpose(leaky.after_spike, (1, 2, 0))
    share, first = np.round(kept * np.exp(leaky.held_ms[:, None] / tau_ms), 12), leaky.receptors[0]
    if first.shape != "alpha" or first.reversal_mV is not None:
        raise NotLeakyError("it has after-spike currents, but its synapses are not alpha currents")
    if not (leaky.held_ms.all() and ((share >= 0) & (share <= 1)).all()):
        raise NotLeakyError(
            "its after-spike currents or its refractory time are beyond the range of glif_psc"
        )
    return {
        "asc_init": np.zeros_like(jump_pA),
        "asc_amps": jump_pA,
        "asc_decay": 1 / tau_ms,
        "asc_r": share,
        "tau_syn": np.column_stack([np.asarray(each.tau_ms) for each in leaky.receptors]),
    }
