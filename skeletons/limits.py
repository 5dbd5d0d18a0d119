"""The most work that one call may ask for. Each limit is far beyond any real use, and catches a slip."""

from brian2wiring.support.quantities import whole_number

_LIMITS = {
    "networks": 100_000,
    "trials": 1_000_000,
    "generations": 10_000_000,
    "offspring": 100_000,
    "starts": 10_000,
    "searches": 10_000,
    "values": 10_000,
    "workers": 1024,
}


def checked_count(value: object, name: str, minimum: int = 1) -> int:
    """The number of networks, trials or whatever else ``name`` says, once it is within its limit."""
    return whole_number(value, name, minimum, _LIMITS[name])
