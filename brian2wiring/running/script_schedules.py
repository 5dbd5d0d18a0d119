"""Prepares a script's network for a run, and does nothing again that the last run has done."""

from __future__ import annotations

import gc
import logging
import weakref
from dataclasses import dataclass
from typing import Any

import numpy as np
from brian2 import (
    BrianObject,
    CodeRunner,
    Function,
    Network,
    SpikeGeneratorGroup,
    TimedArray,
    get_dimensions,
    prefs,
)
from brian2.codegen.runtime.numpy_rt import NumpyCodeObject
from brian2.core.base import BrianObjectException
from brian2.core.functions import DEFAULT_CONSTANTS, DEFAULT_FUNCTIONS
from brian2.core.namespace import DEFAULT_UNITS
from brian2.synapses.synapses import SynapticPathway

from brian2wiring.backends.engine.live.binding import BoundAction, bound
from brian2wiring.backends.engine.live.queues import SpikeQueue
from brian2wiring.backends.engine.live.runs import InPython
from brian2wiring.backends.genn.schedule import refusing
from brian2wiring.errors import UnsupportedError
from brian2wiring.lowering.actions import Action, MachineFunction
from brian2wiring.lowering.captured import changeable_values
from brian2wiring.lowering.scripts import Source, joined, lookup_of, lowered, number_of
from brian2wiring.running.script_methods import keeping_solutions

_PREFERENCES = (
    "core.default_float_dtype",
    "codegen.loop_invariant_optimisations",
    "legacy.refractory_timing",
)
# What a script may change between runs in an object, and in the group that it belongs to.
_OF_OBJECTS = ("code", "abstract_code", "method_choice", "method_options", "codeobj_class")
_OF_GROUPS = ("events", "event_codes", "_refractory")
_warned: weakref.WeakSet[BrianObject] = weakref.WeakSet()


@dataclass
class _Prepared:
    """What a run has prepared. It refers to no object, which could otherwise never be deleted."""

    #: All that decides the code.
    description: list[Any]
    #: Each is compiled, or is the place of an object that Python runs.
    entries: list[BoundAction | int]
    #: For each name that an object takes from the script: the object's place, our name, and its value.
    external: dict[tuple[int, str], tuple[str, Any]]


def prepared_schedule(
    device: Any, network: Network, objects: list[BrianObject], namespace: dict[str, Any], is_profiled: bool
) -> list[BoundAction | InPython]:
    """The entries of a run, in order."""
    last = device.prepared.pop(objects[0], None) if objects else None
    if not (
        last
        and last.description == _description(device, network, objects, is_profiled)
        and _took_new_values(last, objects, namespace)
    ):
        last = _prepare(device, network, objects, namespace, is_profiled)
    else:
        _prepare_again(network, objects, namespace)
    if objects:
        device.prepared[objects[0]] = last
    return [
        InPython(objects[each].name, objects[each].clock, objects[each].run)
        if isinstance(each, int)
        else each
        for each in last.entries
    ]


def prepared_actions(
    device: Any, network: Network, objects: list[BrianObject], namespace: dict[str, Any]
) -> dict[BrianObject, Action]:
    """The action of each object that has one, or `UnsupportedError` if any must be left to Python."""
    device.prepared.pop(objects[0], None)
    with keeping_solutions():
        network.before_run(namespace)
    actions = {}
    for each in (each for each in objects if each.active):
        with refusing(each.name):
            if _runs_python(each):
                raise UnsupportedError("it calls Python during the run")
            if each.code_objects:
                actions[each] = _action_of(each, script_runs=False)
    return actions


def _runs_python(each: BrianObject) -> bool:
    return type(each).run is not BrianObject.run or "run" in vars(each)


def _description(device: Any, network: Network, objects: list[BrianObject], is_profiled: bool) -> list[Any]:
    described: list[Any] = [network.id, is_profiled, device.fallback, *(prefs[name] for name in _PREFERENCES)]
    for each in objects:
        own, step = vars(each), each.clock.variables.get("dt")
        described += [each.id, each.active, each._network, step and step.get_value().item()]
        described += [repr(own[name]) for name in (*_OF_OBJECTS, *_OF_GROUPS) if name in own]
    return described


def _prepare(
    device: Any, network: Network, objects: list[BrianObject], namespace: dict[str, Any], is_profiled: bool
) -> _Prepared:
    # As in Brian2, this warns of objects that were never put into a network.
    gc.collect()
    with keeping_solutions():
        network.before_run(namespace)
    active = [(place, each) for place, each in enumerate(objects) if each.active]
    scripted = {place for place, each in active if _runs_python(each)}
    actions: dict[int, Action | None] = dict.fromkeys(scripted)
    precision, refused = np.dtype(prefs.core.default_float_dtype).name, False
    for place, each in active:
        if place not in scripted and each.code_objects:
            try:
                actions[place] = _action_of(each, script_runs=bool(scripted))
            except UnsupportedError as reason:
                actions[place], refused = None, True
                _fall_back(device, each, reason, namespace)
    while True:
        try:
            entries = _compiled(actions, precision, joins=not (is_profiled or refused))
            break
        except _Refusal as refusal:
            if refused or is_profiled:
                actions[refusal.place] = None
                _fall_back(device, objects[refusal.place], refusal.reason, namespace)
            refused = True
    external = {
        (place, name): (own, _comparable(_looked_up(objects[place], name, namespace)))
        for place, action in actions.items()
        for own, name in (action.external.items() if action else ())
        if not (name in DEFAULT_UNITS or name in DEFAULT_CONSTANTS or name in DEFAULT_FUNCTIONS)
    }
    # An object of the script's own class, or one that Brian2 runs, may make other code each time.
    varies = refused or any(
        isinstance(each, CodeRunner) and not _is_prepared_by_brian2(each) for each in objects
    )
    return _Prepared([] if varies else _description(device, network, objects, is_profiled), entries, external)


class _Refusal(Exception):
    def __init__(self, place: int, reason: UnsupportedError) -> None:
        self.place, self.reason = place, reason


def _compiled(actions: dict[int, Action | None], precision: str, joins: bool) -> list[BoundAction | int]:
    """The entries. A `_Refusal` has the place of one that cannot be compiled, unless it ``joins``."""
    places = sorted(actions)
    in_python = (place for place in places if actions[place] is None)
    schedule, entries = [actions[place] for place in places], list[BoundAction | int]()
    for place, action in zip(places, joined(schedule) if joins else schedule, strict=False):
        try:
            entries.append(next(in_python) if action is None else bound(action, precision))
        except UnsupportedError as reason:
            raise _Refusal(place, reason) from None
    return entries


def _action_of(runner: BrianObject, script_runs: bool) -> Action:
    """``script_runs`` says whether the script's own code runs between steps."""
    is_pathway = isinstance(runner, SynapticPathway)
    made: Any = getattr(runner, "codeobj", None)
    if not hasattr(made, "made_from") or len(runner.code_objects) != 1 + is_pathway:
        raise UnsupportedError("it makes its own code")
    if is_pathway and not isinstance(runner.queue, SpikeQueue):
        raise UnsupportedError("it was made before set_device")
    action = lowered(runner, Source(*made.made_from))
    for own, function in action.functions.items() if script_runs else ():
        name = own.rpartition(":")[2]
        if isinstance(function, MachineFunction) and (values := changeable_values(made.variables[name])):
            raise UnsupportedError(
                f"its function {name} reads {min(values)}, which a network operation may change"
            )
    return action


def _fall_back(device: Any, runner: BrianObject, reason: UnsupportedError, namespace: dict[str, Any]) -> None:
    """Leave an object to Brian2, on the script's own choice of target if that can run it."""
    if not device.fallback:
        raise UnsupportedError(
            f"The engine cannot run {runner.name}: {reason}. With fallback=True, Brian2 runs it."
        )
    if runner not in _warned:
        _warned.add(runner)
        logging.getLogger("brian2wiring.devices").warning(f"Brian2 runs {runner.name}, since {reason}.")
    made = getattr(runner, "codeobj", None)
    # In newer releases, Brian2's compiled pathways need its own queue.
    if type(made) is NumpyCodeObject and "_queue_capsule" not in getattr(runner, "variables", ()):
        device.uses_preferred_target = True
        try:
            if device.code_object_class() is not NumpyCodeObject:
                runner.before_run(namespace)
        except NotImplementedError:  # A function lacks code for that target.
            device.uses_preferred_target = False
            runner.before_run(namespace)
        finally:
            device.uses_preferred_target = False


def _is_prepared_by_brian2(each: BrianObject) -> bool:
    names = "before_run", "update_abstract_code", "create_code_objects"
    return all(getattr(type(each), name, Network).__module__.startswith("brian2.") for name in names)


def _looked_up(runner: Any, name: str, namespace: dict[str, Any]) -> Any:
    own = getattr(runner.group, "namespace", None) or {}
    return own[name] if name in own else namespace.get(name)


def _comparable(value: Any) -> tuple[Any, Any]:
    """What the code depends on, and what a routine's arguments can take up without new code."""
    if isinstance(value, TimedArray):
        return (value.dim, value.dt, value.values.ndim, value.values.size > 0), (
            value.id,
            value.values.ctypes.data,
        )
    if isinstance(value, Function):
        return (weakref.ref(value), changeable_values(value)), None
    if callable(value):
        return (value, changeable_values(Function(value))), None
    if not isinstance(value, int | float | np.number | np.bool_ | np.ndarray) or np.ndim(value):
        return object(), None
    number = number_of(value)
    return (
        type(number),
        get_dimensions(value),
        isinstance(number, float) or abs(number) < 2**15 or number,
    ), number


def _took_new_values(last: _Prepared, objects: list[BrianObject], namespace: dict[str, Any]) -> bool:
    """Give the routines the script's present values, unless any has changed too much for that."""
    changes = {}
    for (place, name), (own, before) in last.external.items():
        now = _comparable(value := _looked_up(objects[place], name, namespace))
        if now[0] != before[0]:
            return False
        if now[1] != before[1]:
            is_array = isinstance(value, TimedArray)
            changes[own] = lookup_of(value, objects[place].group.clock.dt_) if is_array else now[1]
            last.external[place, name] = own, now
    for entry in (each for each in last.entries if isinstance(each, BoundAction)):
        if changes.keys() & entry.action.external.keys():
            entry.change(changes)
    return True


def _prepare_again(network: Network, objects: list[BrianObject], namespace: dict[str, Any]) -> None:
    """What ``Network.before_run`` does beside making code and checking it."""
    network._stopped = Network._globally_stopped = False
    for each in (each for each in objects if each.active):
        try:
            if isinstance(each, SynapticPathway):
                each.initialise_queue()
            elif isinstance(each, SpikeGeneratorGroup):
                _prepare_without_code(each, namespace)
            elif not _is_prepared_by_brian2(each):
                each.before_run(namespace)
        except Exception as error:
            raise BrianObjectException("An error occurred when preparing an object.", each) from error


def _prepare_without_code(generator: SpikeGeneratorGroup, namespace: dict[str, Any]) -> None:
    vars(generator)["create_code_objects"] = lambda _: None
    try:
        generator.before_run(namespace)
    finally:
        del vars(generator)["create_code_objects"]
