"""Values that cannot change in place, and so are safe as keys of a cache."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, NoReturn, TypeVar

import numpy as np
from brian2 import Unit

from brian2wiring.errors import InputError

Key = TypeVar("Key")
Item = TypeVar("Item")


class ReadOnlyError(InputError, TypeError):
    """Something that never changes was to be changed in place."""


class FrozenDict(dict[Key, Item]):
    """A dictionary of `frozen` values that refuses every change. ``|`` and ``copy`` give plain ones."""

    def __init__(self, entries: Mapping[Key, Item]) -> None:
        super().__init__({key: frozen(value) for key, value in dict(entries).items()})

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise ReadOnlyError(
            "A model or a part of a skeleton never changes in place, since code and networks that were made "
            "from it are kept. Make another, with with_parameters(...) or dataclasses.replace(...)."
        )

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


def frozen(value: Any) -> Any:
    """``value``, with read-only copies in place of the arrays, quantities, lists and mappings in it."""
    if isinstance(value, np.ndarray) and not isinstance(value, Unit):
        value = value.copy()
        value.flags.writeable = False
    elif isinstance(value, Mapping):
        value = FrozenDict(value)
    elif type(value) in (list, tuple):
        value = tuple(map(frozen, value))
    return value


class Frozen:
    """A base for a frozen dataclass whose fields must not change in place either, even in a copy."""

    def _freeze(self) -> None:
        """Detach the fields from what the caller holds. It comes last in ``__post_init__``."""
        vars(self).update({each.name: frozen(getattr(self, each.name)) for each in fields(self)})  # type: ignore[arg-type]

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._freeze()
