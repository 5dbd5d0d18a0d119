"""Which of a skeleton's input and output types stands for which channel and class of a task."""

import logging
from collections.abc import Iterable, Mapping, Sequence

_logger = logging.getLogger("brian2wiring.skeletons")


def in_order_of_task(roles: Mapping[str, str], inputs: Iterable[str], outputs: Iterable[str]) -> list[str]:
    """The types, which ``roles`` lists, with inputs and outputs moved among their own places.

    A type that has one of the task's names takes that name's place. The others keep their order.
    """
    order = list(roles)
    for role, wanted in (("input", list(inputs)), ("output", list(outputs))):
        places = [k for k, name in enumerate(order) if roles[name] == role]
        if len(places) == len(wanted):
            for place, name in zip(places, _matched([order[k] for k in places], wanted), strict=True):
                order[place] = name
    return order


def _matched(listed: Sequence[str], wanted: Sequence[str]) -> list[str]:
    unnamed = (name for name in listed if name not in wanted)
    matched = [name if name in listed else next(unnamed) for name in wanted]
    guesses = [f"{name} for {each}" for name, each in zip(matched, wanted, strict=True) if name != each]
    if guesses and matched != listed:
        _logger.warning(
            f"Types that have the task's names are matched by name, and the others in their order: "
            f"{', '.join(guesses)}. To choose for yourself, give every type the task's name."
        )
    return matched
