"""Fills a ``Synapses`` object that a script already has, and reads one back."""

import logging
from dataclasses import replace

import numpy as np
from brian2 import Group, Quantity, Synapses, amp, get_dimensions, ms, siemens
from brian2.core.variables import ArrayVariable
from brian2.equations.equations import SUBEXPRESSION

from brian2wiring.backends.brian2.circuit import BYTES_PER_SYNAPSE
from brian2wiring.backends.brian2.genn_limits import check_no_own_delays, check_one_synapse_a_pair, on_genn
from brian2wiring.errors import InputError, suggestion
from brian2wiring.lowering.pathways import heeds_sign
from brian2wiring.lowering.timing import check_delays
from brian2wiring.models import GLIF1, GLIF1_INHIBITORY
from brian2wiring.network.neurons import Neurons, Selection
from brian2wiring.network.table import COLUMNS, TableData
from brian2wiring.network.weights import NATURAL_UNITS
from brian2wiring.support.arrays import IntArray
from brian2wiring.support.machine import require_memory
from brian2wiring.support.quantities import unit_named

_LOG = logging.getLogger("brian2wiring.networks")


def fill_synapses(
    table: TableData,
    synapses: Synapses,
    source: Selection | None,
    target: Selection | None,
    weight: str | None,
    weight_unit: Quantity | None,
    separate: bool,
) -> None:
    """See `SynapseTable.connect`."""
    if synapses._connect_called:
        raise InputError(f"{synapses.name} has been connected already. Give the table a new Synapses object.")
    unit_of_weight(synapses, weight, weight_unit)
    features, table = table.features, table.chemical
    i = _index_in_group(table.neurons, source, synapses.source, "source")[table.pre]
    j = _index_in_group(table.neurons, target, synapses.target, "target")[table.post]
    rows = slice(None) if source is None and target is None else np.flatnonzero((i >= 0) & (j >= 0))
    unit = unit_for_rows(table, rows, synapses, weight, weight_unit)
    count = table.count[rows]
    size = int(count.sum()) if separate else len(count)
    require_memory(size * BYTES_PER_SYNAPSE, f"{size:,} Brian2 synapses", "Use a smaller network.")
    if on_genn():
        check_one_synapse_a_pair(separate)
        if not all(delay.scalar for delay in _delays(synapses)):
            check_no_own_delays(synapses.name, table.delay_ms[rows])
    _warn_of_what_the_script_decides(table, rows, synapses, features)
    if separate:
        rows, count = np.repeat(np.arange(table.n_connections)[rows], count), np.ones(size, np.int32)
    if not size:
        synapses.connect(False)
        return
    synapses.connect(i=i[rows], j=j[rows])
    set_variables(table, synapses, rows, count, weight, unit)


def unit_for_rows(
    table: TableData,
    rows: IntArray | slice,
    synapses: Synapses,
    weight: str | None,
    weight_unit: Quantity | None,
) -> float:
    """Like `unit_of_weight`, but by default that of the targets' model, and never a negative conductance."""
    unit = unit_of_weight(synapses, weight, weight_unit)
    if weight is None:
        return unit
    dimensions = synapses.variables[weight].dim
    if weight_unit is None:
        stated = [model.weight_unit for model in table.neurons.models_of(table.post[rows])]
        stated = stated if table.connections.unit is None else [table.connections.unit]
        if {get_dimensions(each) for each in stated} - {dimensions}:
            _LOG.warning(
                f"{weight} has another unit than the weights, so {stated[0]} becomes "
                f"{Quantity(unit, dim=dimensions)} in {synapses.name}. weight_unit= chooses the conversion."
            )
        elif len(set(map(float, stated))) == 1:
            unit = float(stated[0])
    code = "\n".join(pathway.code for pathway in synapses._pathways if pathway.prepost == "pre")
    signs = np.sign(table.weight_pA[rows] * unit) if dimensions is siemens.dim else np.zeros(0)
    if not (signs < 0).any() or heeds_sign(code, weight):
        return unit
    if (signs > 0).any():
        raise InputError(
            f"{weight} is a conductance, which cannot be negative, but these connections both excite and "
            'inhibit. Fill one Synapses object for each sign, as with source="inhibitory".'
        )
    _LOG.warning(
        f"{weight} is a conductance, so {synapses.name} gets the magnitudes of the inhibitory weights."
    )
    return -unit


def _warn_of_what_the_script_decides(
    table: TableData, rows: IntArray | slice, synapses: Synapses, features: list[str]
) -> None:
    """Say where the script's time step, or its own equations, stand in for what the table states."""
    dt_ms = synapses.clock.dt_ * 1e3
    if not all(delay.scalar for delay in _delays(synapses)):
        check_delays(table.delay_ms[rows], dt_ms)
    if table.dt_ms is not None and not np.isclose(table.dt_ms, dt_ms):
        _LOG.warning(
            f"The network is meant for steps of {table.dt_ms:g} ms, but {synapses.name} has {dt_ms:g} ms."
        )
    if features:
        _LOG.warning(
            f"{synapses.name} gets weights and delays, but not the network's {', '.join(features)}. "
            "Write those in the script, or let table.to_brian2() make all of it."
        )


def set_variables(
    table: TableData,
    synapses: Synapses,
    rows: IntArray | slice,
    count: IntArray,
    weight: str | None,
    unit: float,
) -> None:
    """Give each synapse, which stands for ``count`` of them, the values in its row of the table.

    ``unit`` is the value of the variable ``weight``, in base units, for a weight of 1.
    """
    own = _own_variables(synapses)
    values = {name: column[rows] for name, column in table.extra.items() if name in own}
    if "count" in own:
        values["count"] = count
    if weight is not None:
        values[weight] = table.weight_pA[rows] * count * unit
    for name, column in values.items():
        synapses.variables[name].set_value(column)
    for delay in _delays(synapses):
        # On GeNN, such delays are 0 and cannot be assigned.
        if not delay.scalar and not on_genn():
            delay.set_value(table.delay_ms[rows] * float(ms))


def read_synapses(
    synapses: Synapses, neurons: Neurons | None, weight: str | None, weight_unit: Quantity | None
) -> TableData:
    """See `SynapseTable.from_brian2`."""
    unit = unit_of_weight(synapses, weight, weight_unit)
    names, first = _neurons_of(synapses)
    if neurons is not None and len(neurons) != len(names):
        raise InputError(
            f"neurons lists {len(neurons)}, but the groups of {synapses.name} have {len(names)}."
        )
    given, neurons = neurons, Neurons(names) if neurons is None else neurons.replace()
    neurons._lack_their_model = not neurons.models and not _follows_glif1(synapses.target)
    if not synapses._connect_called:
        return TableData(neurons, [], [])
    try:
        values = {name: synapses.variables[name].get_value().copy() for name in _own_variables(synapses)}
        pre, post = (synapses.variables[f"_synaptic_{end}"].get_value() for end in ("pre", "post"))
        delay = next((delay.get_value() for delay in _delays(synapses)), np.zeros(1))
    except NotImplementedError:
        raise InputError(f"On a standalone device, {synapses.name} can be read only after the run.") from None
    count = values.pop("count", 1)
    weight_pA = 1.0 if weight is None else values.pop(weight) / unit / np.maximum(count, 1)
    table = TableData.from_rows(
        neurons,
        pre - getattr(synapses.source, "start", 0) + first[0],
        post - getattr(synapses.target, "start", 0) + first[1],
        count,
        weight_pA,
        np.round(np.broadcast_to(delay, pre.shape) / float(ms), 9),
        extra={name: column for name, column in values.items() if name not in COLUMNS},
    )
    if weight is not None and weight_unit is None and (own := synapses.variables[weight].dim) is not amp.dim:
        table = table._derived(connections=replace(table.connections, unit=Quantity(unit, dim=own)))
    return table.with_roles_by_sign() if given is None else table


def _follows_glif1(group: Group) -> bool:
    whole = getattr(group, "source", group)
    return str(getattr(whole, "user_equations", "")) == str(GLIF1.parsed) and any(
        whole.namespace == model.parameters for model in (GLIF1, GLIF1_INHIBITORY)
    )


def _delays(synapses: Synapses) -> list[ArrayVariable]:
    """The delay of each pathway that a presynaptic spike triggers."""
    return [pathway.variables["delay"] for pathway in synapses._pathways if pathway.prepost == "pre"]


def _own_variables(synapses: Synapses) -> list[str]:
    """The variables that hold one value for each synapse."""
    equations = [*synapses.equations.values(), *(synapses.event_driven or {}).values()]
    names = [equation.varname for equation in equations if equation.type != SUBEXPRESSION]
    return [name for name in names if name != "lastupdate" and not synapses.variables[name].scalar]


def unit_of_weight(synapses: Synapses, weight: str | None, weight_unit: Quantity | None) -> float:
    """The value of the variable ``weight`` that stands for 1 pA, in base units."""
    if not isinstance(synapses, Synapses):
        raise InputError(f"synapses must be a Brian2 Synapses object, not {type(synapses).__name__}.")
    if weight is None:
        return 1.0
    if weight not in (own := _own_variables(synapses)):
        hint = suggestion(weight, own)
        raise InputError(f'{synapses.name} has no variable "{weight}".{hint} weight=None leaves weights out.')
    dimensions = synapses.variables[weight].dim
    for unit in map(unit_named, NATURAL_UNITS) if weight_unit is None else [weight_unit]:
        if get_dimensions(unit) is dimensions and float(unit):
            return float(unit)
    raise InputError(f"weight_unit is {weight_unit}, but must be a quantity in the unit of {weight}.")


def _index_in_group(neurons: Neurons, selection: Selection | None, group: Group, end: str) -> IntArray:
    chosen = np.arange(len(neurons)) if selection is None else neurons.indices(selection)
    if len(chosen) != len(group):
        raise InputError(
            f"The {end} group {group.name} has {len(group)} neurons, but stands for {len(chosen)} of the "
            f'table. Say which it stands for, as in {end}="{neurons.types[0] if len(neurons) else ""}".'
        )
    index = np.full(len(neurons), -1, np.int32)
    index[chosen] = np.arange(len(chosen))
    return index


def _neurons_of(synapses: Synapses) -> tuple[list[str], tuple[int, int]]:
    """Names for the neurons at both ends, and where the sources and the targets begin among them.

    Two parts of one group give that whole group. Two groups give the sources and then the targets.
    """
    ends = synapses.source, synapses.target
    wholes = [getattr(end, "source", end) for end in ends]
    starts = [getattr(end, "start", 0) for end in ends]
    if wholes[0].name != wholes[1].name:
        names = [
            f"{role}_{k}" for role, end in zip(("pre", "post"), ends, strict=True) for k in range(len(end))
        ]
        return names, (0, len(ends[0]))
    if starts[0] == starts[1] and len(ends[0]) == len(ends[1]):
        return [str(k) for k in range(len(ends[0]))], (0, 0)
    return [str(k) for k in range(len(wholes[0]))], (starts[0], starts[1])
