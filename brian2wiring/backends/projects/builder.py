"""What a backend must say: Brian2's device, its preferences, and how to build."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from brian2 import prefs
from brian2.devices.cpp_standalone.device import CPPStandaloneDevice

# Brian2's code is some forty files, which spend most of their time on the same few headers.
MAKE_WITH_HEADERS = """\
    printf '#include <%s>\\n' algorithm chrono climits cmath ctime fstream iostream map random set sstream \\
        string vector > headers.h
    printf '%s\\n' 'PLAIN := $(CXXFLAGS)' 'CXXFLAGS += -include headers.h' '$(OBJS) main: headers.h.gch' \\
        'headers.h.gch: ; $(CXX) $(PLAIN) -x c++-header headers.h -o $@' > headers.mk
    make -f {makefile} -f headers.mk DEPS=
    rm headers.h.gch"""


@dataclass(frozen=True)
class Toolchain:
    """What was found to build with."""

    description: str
    #: Tells the project's script where.
    environment: dict[str, str] = field(default_factory=dict)
    #: What the user must hear before a run.
    notice: str = ""
    gpu: str | None = None


class Backend(ABC):
    """One kind of project. Writing it needs only Python, and building it needs the `toolchain`."""

    #: The body of the shell function that builds the program ``main``.
    build: str

    def __init__(self, name: str, threads: int | None) -> None:
        self.name, self.threads = name, threads

    @abstractmethod
    def toolchain(self) -> Toolchain:
        """Everything that building and running need, or an error with the remedy."""

    @abstractmethod
    def new_device(self) -> CPPStandaloneDevice:
        """A device of our own, so that one which the script is using keeps its state."""

    def preferences(self) -> dict[str, Any]:
        """The user's compiler flags, less what lets the compiler round differently from NumPy."""
        given = prefs["codegen.cpp.extra_compile_args"] or prefs["codegen.cpp.extra_compile_args_gcc"]
        flags = [flag for flag in given if flag != "-ffast-math"]
        return {"codegen.cpp.extra_compile_args": [*flags, "-ffp-contract=off"]}

    def prepare(self, brian2_device: CPPStandaloneDevice, seed: int) -> None:
        """Whatever must be said to the active device before the model is made."""
        brian2_device.seed(seed)

    def build_options(self) -> dict[str, Any]:
        """Further arguments of the device's ``build``."""
        return {}

    def finish(self, folder: Path) -> None:
        """Whatever must be added to the code that the device has written."""
        return

    def command(self, seconds: float) -> str:
        """Runs the program for so many simulated seconds."""
        return "./main"

    @contextmanager
    def isolated(self) -> Iterator[None]:
        """Keeps any state of the package's own as it was."""
        yield
