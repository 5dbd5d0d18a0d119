"""Removes synapses from a Brian2 network. Brian2 cannot delete any, so the survivors move to a new object."""

import weakref
from typing import Any

import numpy as np
from brian2 import BrianObject, CodeRunner, Equations, Network, Synapses, get_device
from brian2.core.variables import ArrayVariable
from brian2.devices.device import RuntimeDevice
from brian2.equations.equations import SUBEXPRESSION, SingleEquation
from numpy.typing import ArrayLike

from brian2wiring import InputError, UnsupportedError
from brian2wiring.support.arrays import IntArray, whole_column


def prune(synapses: Synapses, keep: ArrayLike, *, network: Network | None = None) -> Synapses:
    """A new ``Synapses`` object with only the synapses that a mask or indices choose, in their old order.

    They keep their model, every variable, their delays and the spikes that are on their way. The new
    object takes the place of the old in a plain ``run()``, and in ``network`` if one is given.

    Parameters
    ----------
    synapses : Synapses
        Connected synapses on a runtime device.
    keep : ArrayLike
        A mask of shape (synapses,), or indices.
    network : Network or None
        A ``Network`` in which the result replaces ``synapses``. By default none.

    Returns
    -------
    Synapses
        The synapses that survive.

    Raises
    ------
    InputError
        If ``keep`` does not fit, or ``network`` does not hold the synapses.

    Examples
    --------
    >>> from brian2 import NeuronGroup
    >>> synapses = Synapses(NeuronGroup(2, "v : 1", threshold="v > 1"), model="w : 1", on_pre="v += w")
    >>> synapses.connect(i=[0, 0, 1], j=[0, 1, 0])
    >>> synapses.w = [0.1, 0.7, 0.9]
    >>> prune(synapses, synapses.w[:] > 0.5).w[:].tolist()
    [0.7, 0.9]
    """
    check_prunable(synapses)
    kept = _indices(keep, len(synapses))
    if network is not None and not (isinstance(network, Network) and synapses in _members(network)):
        raise InputError(
            f"network must be a Network that holds {synapses.name}. Add it, or leave network out."
        )
    pruned = _unconnected_copy(synapses)
    if len(kept):
        pruned.connect(i=synapses.i[:][kept], j=synapses.j[:][kept])
    else:
        pruned.connect(False)
    for name, variable in _state(synapses).items():
        _copy(variable, pruned.variables[name], kept)
    for old, new in zip(synapses._pathways, pruned._pathways, strict=True):
        _copy(old.variables["delay"], new.variables["delay"], kept)
        _copy_spikes_under_way(old, new, kept, len(synapses))
    _replace_in_networks(synapses, pruned, network)
    return pruned


def check_prunable(synapses: Synapses) -> None:
    """Refuse what `prune` could not copy faithfully.

    Parameters
    ----------
    synapses : Synapses
        The synapses to prune.

    Raises
    ------
    InputError
        If they are not connected synapses.
    UnsupportedError
        On a standalone device, or with a linked variable.
    """
    if not isinstance(synapses, Synapses):
        raise InputError(f"Only a Brian2 Synapses object can be pruned, not a {type(synapses).__name__}.")
    if not isinstance(get_device(), RuntimeDevice):
        raise UnsupportedError(
            "A standalone device has no synapses to prune until it has run. "
            "Connect only the survivors instead, with SynapseTable.connect."
        )
    if not synapses._connect_called:
        raise InputError(f"{synapses.name} has no synapses to prune. Call its connect() first.")
    for equation in synapses.equations.values():
        if "linked" in equation.flags:
            raise UnsupportedError(
                f"{synapses.name} has the linked variable {equation.varname}, which pruning would lose. "
                "Link it in the source or target group instead."
            )


def _indices(keep: Any, size: int) -> IntArray:
    chosen = np.asarray(keep[:] if hasattr(keep, "get_item") else keep)
    if chosen.ndim != 1 or (chosen.size and chosen.dtype.kind not in "biu"):
        raise InputError("keep must be a mask or indices of synapses, such as synapses.w[:] > 0.")
    if chosen.dtype == bool:
        if len(chosen) != size:
            raise InputError(f"The mask has {len(chosen)} entries for {size} synapses.")
        return np.flatnonzero(chosen)
    kept = np.unique(whole_column(chosen, len(chosen), "keep", 0, size - 1))
    if len(kept) < len(chosen):
        raise InputError("keep names a synapse twice. If it is a mask of 0 and 1, give keep.astype(bool).")
    return kept


def _declared(synapses: Synapses) -> dict[str, SingleEquation]:
    """The equations, which Brian2 keeps in two places, apart from the summed ones."""
    return {**synapses.equations, **(synapses.event_driven or {})}


def _state(synapses: Synapses) -> dict[str, ArrayVariable]:
    names = [*_declared(synapses), *(["lastupdate"] if synapses.event_driven else [])]
    return {name: each for name in names if isinstance(each := synapses.variables[name], ArrayVariable)}


def _unconnected_copy(old: Synapses) -> Synapses:
    equations = [each for name, each in _declared(old).items() if name != old.multisynaptic_index]
    for name, updater in old.summed_updaters.items():
        unit = old.variables[name].dim
        equations.append(SingleEquation(SUBEXPRESSION, name, unit, expr=updater.expression, flags=["summed"]))
    code = {end: {p.objname: p.code for p in old._pathways if p.prepost == end} for end in ("pre", "post")}
    integration = {}
    if old.state_updater is not None:
        integration = {
            "method": old.state_updater.method_choice,
            "method_options": old.state_updater.method_options,
        }
    new = Synapses(
        old.source,
        old.target,
        Equations(equations),
        on_pre=code["pre"],
        on_post=code["post"],
        delay={p.objname: p.delay[:] for p in old._pathways if p.variables["delay"].scalar},
        on_event={pathway.objname: pathway.event for pathway in old._pathways},
        multisynaptic_index=old.multisynaptic_index,
        namespace=dict(old.namespace),
        dtype={name: variable.dtype for name, variable in _state(old).items()},
        codeobj_class=old.codeobj_class,
        clock=old.clock,
        order=old.order,
        name=f"{old.name}_pruned*",
        **integration,
    )
    _copy_schedule(old, new)
    return new


def _parts(synapses: Synapses) -> list[CodeRunner]:
    """What a ``Synapses`` object makes from its arguments."""
    parts = [*synapses._pathways, synapses.state_updater, *synapses.summed_updaters.values()]
    return [part for part in parts if part is not None]


def _copy_schedule(old: Synapses, new: Synapses) -> None:
    """When each part runs, and the code of ``run_regularly`` and of ``constant over dt``."""
    new.active = old.active
    twins = {part.name: twin for part, twin in zip(_parts(old), _parts(new), strict=True)}
    for part in old.contained_objects:
        if (twin := twins.get(part.name)) is None:
            if not isinstance(part, CodeRunner) or part.template != "stateupdate":
                raise UnsupportedError(f"{old.name} contains {part.name}, which pruning cannot carry over.")
            name, target = f"{new.name}_regularly*", part.codeobj_class
            twin = CodeRunner(
                new, part.template, part.abstract_code, clock=part.clock, name=name, codeobj_class=target
            )
            new.contained_objects.append(twin)
        twin.when, twin.order, twin.active = part.when, part.order, part.active


def _copy(old: ArrayVariable, new: ArrayVariable, kept: IntArray) -> None:
    new.set_value(old.get_value() if old.scalar else old.get_value()[kept])


def _copy_spikes_under_way(old: CodeRunner, new: CodeRunner, kept: IntArray, size: int) -> None:
    """A pathway's queue lists synapses by index, in one form if it is compiled and in another if not."""
    if old._network is None or old.queue is None or not len(kept):
        return
    new_index = np.full(size, -1)
    new_index[kept] = np.arange(len(kept))
    match old.queue._full_state():
        case (offset, steps):
            renumbered = (new_index[np.array(step, int)] for step in steps)
            state: tuple[Any, ...] = offset, [step[step >= 0].tolist() for step in renumbered]
        case (dt, spikes, shape):
            spikes[:, 1] = new_index[spikes[:, 1]]
            state = dt, spikes[spikes[:, 1] >= 0], shape
    if new.queue is None:
        new.queue = get_device().spike_queue(new.source.start, new.source.stop)
    new.queue._restore_from_full_state(state)


def _members(network: Network) -> list[BrianObject]:
    members = list(network.objects)
    for member in members:
        members.extend(part for part in member.contained_objects if part not in members)
    return members


def _replace_in_networks(old: Synapses, new: Synapses, network: Network | None) -> None:
    """Without this the pruned synapses would go on transmitting, beside a second copy of the others."""
    old.add_to_magic_network = False
    if old._network is not None:
        # A plain run() then goes on, where it would refuse a mix of old and new objects.
        for part in (new, *new.contained_objects):
            part.invalidates_magic_network = False
    elif "group" not in old.variables:
        # Brian2 warns when an object that never ran is deleted, unless it has an owner.
        vars(old)["group"] = weakref.proxy(old)
    # Brian2's run_regularly makes the source group a holder of the synapses.
    for holder in [old.source, *(_members(network) if network is not None else [])]:
        holder.contained_objects[:] = [new if part is old else part for part in holder.contained_objects]
    if network is not None and old in network.objects:
        network.remove(old)
        network.add(new)
