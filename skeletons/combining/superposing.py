"""Lays several skeletons over one another, so that each is wired as it was alone."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, TypeVar

import networkx
import numpy as np
from brian2 import um

from brian2wiring import InputError
from brian2wiring.errors import require_instance, suggestion
from brian2wiring.formats.messages import blaming
from brian2wiring.support.arrays import FloatArray
from brian2wiring.support.quantities import fraction
from skeletons.combining.names import AND
from skeletons.description.data import SkeletonData
from skeletons.description.layouts import Coordinates, Grid, Layout, Line
from skeletons.description.pairs import commonest
from skeletons.description.parts import RECURRENT, SENDING, NeuronType
from skeletons.description.projections import FLAT, GapJunctions, Projection
from skeletons.description.skeleton import Skeleton

Setting = TypeVar("Setting", Projection, GapJunctions)
#: For each part, the name in the combined skeleton of each of its types.
Names = dict[str, dict[str, str]]
_logger = logging.getLogger("brian2wiring.skeletons")


def combine(
    parts: Mapping[str, Skeleton],
    *,
    shared: Sequence[Sequence[str]] = (),
    crosstalk: float = 0.0,
    grid: tuple[int, int] | None = None,
) -> Skeleton:
    """Superpose skeletons. Each keeps its σ, weights, models, projections and neurons in a minicolumn.

    Parameters
    ----------
    parts : Mapping[str, Skeleton]
        Two or more skeletons by name. Their types are then called ``NAME.TYPE``.
    shared : sequence of sequences of str, default ()
        Groups of input types of different parts, such as ``[("a.in", "b.in")]``. Each group becomes one type,
        ``a.in&b.in``, which feeds all of those parts.
    crosstalk : float, default 0.0
        The base probability from each recurrent type onto each recurrent type of every other part. Such a
        synapse has the weight and the commonest σ of its source's part.
    grid : tuple of int, optional
        Rows and columns of minicolumns. By default the most that any part has.

    Returns
    -------
    Skeleton

    Raises
    ------
    InputError
        If the parts differ in something that a skeleton has only one of, such as its time step.

    Examples
    --------
    >>> from tasks import shipped_skeleton
    >>> both = combine({"a": shipped_skeleton("timing"), "b": shipped_skeleton("contrast")}, grid=(5, 5))
    >>> both.names[0], both.layout.per_column
    ('a.in', 19)
    """
    _check_parts(parts)
    crosstalk, names = fraction(crosstalk, "crosstalk"), _names(parts, shared)
    layout, types = _layout(parts, names, grid), _types(parts, names)
    weighted = next((part for part in parts.values() if part.has_weights), None)
    probabilities, sigma_um = _tables(parts, names, list(types), crosstalk)
    projections = [
        each
        for name, part in parts.items()
        for each in _projections(part, names[name], types, weighted, sigma_um is not None)
    ]
    if crosstalk and (lacking := [name for name, part in parts.items() if not part.has_weights]):
        raise InputError(
            f"Cross-talk takes the weights of its source's part, and {lacking[0]} has none by role."
        )
    combined = Skeleton(
        types,
        probabilities,
        None if sigma_um is None else 1 * um,
        weighted.weights if weighted else None,
        layout=layout,
        notes="".join(
            f"{name}: {line}\n" for name, part in parts.items() for line in part.notes.splitlines()
        ),
        projections=projections,
        gap_junctions=[
            _renamed(each, part, names[name]) for name, part in parts.items() for each in part.gap_junctions
        ],
        _quiet=True,
        **{setting: _common(parts, setting) for setting in ("draws", "scaling", "scale", "dt")},
    )
    return combined.with_values(sigma_um=sigma_um, weights_pA=weighted.weights_pA if weighted else None)


def _check_parts(parts: Mapping[str, Skeleton]) -> None:
    if not isinstance(parts, Mapping) or len(parts) < 2:
        raise InputError('Give two or more skeletons by name, as in combine({"a": first, "b": second}).')
    for name, part in parts.items():
        require_instance(part, Skeleton, f"The part {name}", "a Skeleton, as from Skeleton.load(file)")
        if not isinstance(name, str) or not name or "." in name or AND in name:
            raise InputError(f'A part is called {name!r}, but its name must be text without "." and "{AND}".')


def _common(parts: Mapping[str, Skeleton], setting: str) -> Any:
    """What a skeleton has only one of. A part that does not state it takes that of the others."""
    stated = {name: value for name, part in parts.items() if (value := getattr(part, setting)) is not None}
    first, value = next(iter(stated.items()), ("", None))
    for name in stated:
        if stated[name] != value:
            raise InputError(
                f"{first} has the {setting} {value}, and {name} has {stated[name]}, but a skeleton has only "
                "one. Give them the same."
            )
    if stated and (silent := [name for name in parts if name not in stated]):
        _logger.warning(f"The {setting} of {first}, {value}, now also holds for {', '.join(silent)}.")
    return value


def _names(parts: Mapping[str, Skeleton], shared: Sequence[Sequence[str]]) -> Names:
    names = {name: {own: f"{name}.{own}" for own in part.names} for name, part in parts.items()}
    inputs = {
        f"{name}.{own}": (name, own)
        for name, part in parts.items()
        for own, kind in part.types.items()
        if kind.role == "input"
    }
    for group in shared:
        if isinstance(group, str) or len(group) < 2:
            raise InputError(
                f'shared holds {group!r}, but must hold groups of types, as in ("a.in", "b.in").'
            )
        for each in group:
            if each not in inputs:
                raise InputError(f'"{each}" is not an input type of a part.{suggestion(each, inputs)}')
        members = [inputs[each] for each in group]
        if len(dict(members)) < len(members) or any(names[p][own] != f"{p}.{own}" for p, own in members):
            raise InputError(
                f"{', '.join(group)} cannot be shared: a group takes one input of each part, and an input "
                "belongs to one group."
            )
        if len({repr(parts[name].types[own]) for name, own in members}) > 1:
            raise InputError(
                f"{', '.join(group)} cannot be shared, since their numbers or places of neurons differ."
            )
        for name, own in members:
            names[name][own] = AND.join(group)
    return names


def _types(parts: Mapping[str, Skeleton], names: Names) -> dict[str, NeuronType]:
    """The types of one part after another, as far as each part can then keep its own order."""
    types, order = {}, networkx.DiGraph()
    for name, part in parts.items():
        for own, kind in _with_whole_prevalences(name, part).items():
            types[names[name][own]] = kind
        inputs = [names[name][own] for own, kind in part.types.items() if kind.role == "input"]
        order.add_edges_from(pairwise(inputs))
    order.add_nodes_from(types)
    if not networkx.is_directed_acyclic_graph(order):
        raise InputError(
            "Tasks tell inputs by their order, so parts must list the inputs that they share alike."
        )
    place = {name: k for k, name in enumerate(types)}
    return {name: types[name] for name in networkx.lexicographical_topological_sort(order, place.get)}


def _with_whole_prevalences(name: str, part: Skeleton) -> dict[str, NeuronType]:
    """The part's types, whose prevalences are their rounded numbers of neurons, so that those stay."""
    if not isinstance(part.layout, Grid | Line):
        return part.types
    with blaming(name):
        counts = SkeletonData.type_counts(part)
    places = part.layout.rows * part.layout.columns if isinstance(part.layout, Grid) else 1
    return {
        own: replace(kind, prevalence=float(count // places)) if is_recurrent else kind
        for (own, kind), count, is_recurrent in zip(part.types.items(), counts, part.recurrent, strict=True)
    }


def _layout(parts: Mapping[str, Skeleton], names: Names, grid: tuple[int, int] | None) -> Layout:
    """The space that all parts share, with room for the neurons of each."""
    layouts: dict[str, Any] = {name: part.layout for name, part in parts.items()}
    first_name, first = next(iter(layouts.items()))
    for name, layout in layouts.items():
        if _space(layout) != _space(first):
            spacing = ", and their minicolumns must be equally far apart" * isinstance(first, Grid)
            raise InputError(
                f"{first_name} has {first}, and {name} has {layout}. Parts must share a space{spacing}."
            )
    if isinstance(first, Grid):
        sizes = {(layout.rows, layout.columns) for layout in layouts.values()}
        rows, columns = np.max(list(sizes), axis=0).tolist() if grid is None else grid
        if grid is None and len(sizes) > 1:
            _logger.warning(f"The parts' grids differ, so all now have {rows}×{columns} minicolumns.")
        per_column = sum(layout.per_column or 0 for layout in layouts.values()) or None
        return replace(first, rows=rows, columns=columns, per_column=per_column)
    if grid is not None:
        raise InputError(f"A grid is given, but the parts have {first}. Leave it out.")
    if isinstance(first, Line):
        return replace(first, recurrent=sum(layout.recurrent for layout in layouts.values()))
    if isinstance(first, Coordinates):
        return _coordinates(layouts, names)
    return first


def _space(layout: Layout) -> object:
    """What must be equal in two layouts that are to become one."""
    if isinstance(layout, Grid):
        return layout.spacing_um, layout.periodic
    if isinstance(layout, Line):
        return layout.length_um
    return Coordinates if isinstance(layout, Coordinates) else layout


def _coordinates(layouts: Mapping[str, Coordinates], names: Names) -> Coordinates:
    points_um: dict[str, FloatArray] = {}
    for name, layout in layouts.items():
        for own, points in layout.points_um.items():
            if not np.array_equal(points_um.setdefault(names[name][own], points), points):
                raise InputError(f"{names[name][own]} cannot be shared, since the coordinates differ.")
    return Coordinates({name: points * um for name, points in points_um.items()})


def _tables(
    parts: Mapping[str, Skeleton], names: Names, order: list[str], crosstalk: float
) -> tuple[FloatArray, FloatArray | None]:
    """The base probabilities, and σ in µm unless no part has one."""
    places = {name: np.array([order.index(each) for each in names[name].values()]) for name in parts}
    recurrent = np.concatenate([places[name][part.recurrent] for name, part in parts.items()])
    probabilities, sigma_um = np.zeros((len(order), len(order))), None
    probabilities[np.ix_(recurrent, recurrent)] = crosstalk
    for name, part in parts.items():
        if part.has_sigma:
            usual_um = commonest(part.sigma_um[part.allowed])
            sigma_um = np.full(probabilities.shape, usual_um) if sigma_um is None else sigma_um
            sigma_um[places[name][part.recurrent]] = usual_um
            sigma_um[np.ix_(places[name], places[name])] = part.sigma_um
        probabilities[np.ix_(places[name], places[name])] = part.probabilities
    return probabilities, sigma_um


def _projections(
    part: Skeleton,
    names: Mapping[str, str],
    types: Mapping[str, NeuronType],
    weighted: Skeleton | None,
    has_sigma: bool,
) -> Iterator[Projection]:
    """What keeps a part's wiring as it was, in a skeleton that has the weights of ``weighted``."""
    foreign = [name for name, kind in types.items() if kind.role in RECURRENT and name not in names.values()]
    for k, role in enumerate(SENDING):
        sources = [names[own] for own, kind in part.types.items() if kind.role == role]
        if sources and weighted and part.has_weights and part.weights_pA[k] != weighted.weights_pA[k]:
            reached = part.allowed[part.roles.index(role)]
            targets = [name for name, is_reached in zip(names.values(), reached, strict=True) if is_reached]
            yield from _with_weight(
                sources, targets + foreign * (role in RECURRENT), types, part.weights_pA[k]
            )
    yield from (_renamed(each, part, names) for each in part.projections)
    if has_sigma and not part.has_sigma:
        for source, settings in zip(part.names, part.wirings.settings(), strict=True):
            reached = part.allowed[part.names.index(source)]
            flat = [
                name
                for name, each, is_reached in zip(names.values(), settings, reached, strict=True)
                if is_reached and each.sigma is None
            ] + foreign * (part.types[source].role in RECURRENT)
            if flat:
                yield Projection(names[source], flat, profile=FLAT)


def _with_weight(
    sources: list[str], targets: list[str], types: Mapping[str, NeuronType], multiple: float
) -> Iterator[Projection]:
    """A weight by role is a multiple of each target's own unit, whereas a projection states that unit."""
    by_unit: dict[str, list[str]] = {}
    for target in targets:
        by_unit.setdefault(repr(types[target].effective_model.weight_unit), []).append(target)
    for alike in by_unit.values():
        yield Projection(sources, alike, weight=multiple * types[alike[0]].effective_model.weight_unit)


def _renamed(setting: Setting, part: Skeleton, names: Mapping[str, str]) -> Setting:
    """With the part's own types listed at both ends, where a role or no name would now reach other parts."""
    source, target = (
        [names[own] for own in np.array(part.names)[part.wirings._types(end, "")]]
        for end in (setting.source, setting.target)
    )
    return replace(setting, source=source, target=target)
