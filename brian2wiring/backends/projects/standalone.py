"""Projects for Brian2's C++ standalone device."""

from typing import Any

from brian2.devices.cpp_standalone.device import CPPStandaloneDevice

from brian2wiring.backends.projects import toolchains
from brian2wiring.backends.projects.builder import MAKE_WITH_HEADERS, Backend, Toolchain


class StandaloneBackend(Backend):
    """Builds with make and a C++ compiler."""

    build = MAKE_WITH_HEADERS.format(makefile="makefile")

    def toolchain(self) -> Toolchain:
        """What building and running need, or an error with the remedy."""
        return Toolchain(f"Compiles with {toolchains.require_compiler(openmp=bool(self._openmp_threads))}")

    def new_device(self) -> CPPStandaloneDevice:
        """A fresh Brian2 device of this kind."""
        return CPPStandaloneDevice()

    def preferences(self) -> dict[str, Any]:
        """The preferences under which the code is written."""
        return super().preferences() | {"devices.cpp_standalone.openmp_threads": self._openmp_threads}

    @property
    def _openmp_threads(self) -> int:
        return 0 if self.threads in (None, 1) else self.threads or 0
