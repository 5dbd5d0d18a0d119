"""The earlier place of `brian2wiring.backends.state`, which programs may still import."""

from brian2wiring.backends.state import using

__all__ = ["using"]
