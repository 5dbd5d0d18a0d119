"""The choice of a device, and the work that is handed to it."""

from __future__ import annotations

import logging
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import KW_ONLY, dataclass
from functools import cache

from brian2wiring.backends.genn.installation import GET_PYGENN, has_pygenn
from brian2wiring.backends.projects.builder import Backend, Toolchain
from brian2wiring.backends.projects.cuda import CudaBackend
from brian2wiring.backends.projects.genn import GennBackend
from brian2wiring.backends.projects.standalone import StandaloneBackend
from brian2wiring.errors import InputError, UnsupportedError, suggestion
from brian2wiring.lowering.timing import InputSteps
from brian2wiring.network.neurons import Selection
from brian2wiring.running.tracer import Tracer
from brian2wiring.support.atomic import PathLike
from brian2wiring.support.quantities import whole_number
from brian2wiring.support.seeds import Seed
from brian2wiring.table import SynapseTable

_BACKENDS: dict[str, type[Backend]] = {
    "standalone": StandaloneBackend,
    "genn": GennBackend,
    "genn4": GennBackend,
    "cuda": CudaBackend,
}
COMPILED_DEVICES = tuple(_BACKENDS)
DEVICE_NAMES = ("numpy", "cython", "batch", "standalone", "genn", "cuda")
#: These choose what ``genn`` leaves to the installation.
GENN_RELEASES = ("genn4", "genn5")
#: Given "compile" or "simulate", returns the context in which that step is taken.
Stopwatch = Callable[[str], AbstractContextManager[object]]


@dataclass(frozen=True)
class Device:
    """A device with its options. Wherever one is asked for, its name alone will do.

    Parameters
    ----------
    name : str
        ``"numpy"``, ``"cython"``, ``"batch"``, ``"standalone"``, ``"genn"`` or ``"cuda"``. ``"genn"`` is
        PyGeNN 5 where that is installed, and else brian2genn. ``"genn5"`` and ``"genn4"`` choose one.
    threads : int, optional
        For ``batch``, by default all cores. For ``standalone``, OpenMP threads, by default one.
    precision : str, default "float64"
        ``"float32"`` makes ``batch`` and PyGeNN faster, and their spikes no longer exactly Brian2's.
    folder : str or Path, optional
        Where ``standalone``, ``genn`` or ``cuda`` leaves the project that it built. By default, nowhere.
        With a folder, ``genn`` is brian2genn.

    Raises
    ------
    InputError
        If the name is unknown, or an option is not one of that device.
    """

    name: str
    _: KW_ONLY
    threads: int | None = None
    precision: str = "float64"
    folder: PathLike | None = None

    def __post_init__(self) -> None:
        if self.name not in (names := DEVICE_NAMES + GENN_RELEASES):
            raise InputError(f'"{self.name}" is not a device.{suggestion(self.name, names)}')
        if self.threads is not None:
            whole_number(self.threads, "threads")
        precisions = ("float64", "float32") if self.name in ("batch", "genn", "genn5") else ("float64",)
        if self.precision not in precisions:
            raise InputError(
                f'precision is "{self.precision}", but must be "float64", or "float32" on batch and genn5.'
            )
        if self.folder is not None and not self.compiles_a_project:
            raise InputError(f"{self.name} builds no project to keep. standalone, genn4 and cuda do.")

    @property
    def compiles_a_project(self) -> bool:
        """Whether each call builds a program, so that few large calls are best."""
        return self.name in COMPILED_DEVICES

    @classmethod
    def of(cls, device: str | Device) -> Device:
        """``device``, or the device of that name with its default options.

        Parameters
        ----------
        device : str or Device
            Where to run: ``"numpy"``, ``"cython"``, ``"batch"``, ``"standalone"``, ``"genn"`` or ``"cuda"``,
            or a `Device` with options.

        Returns
        -------
        Device
        """
        return device if isinstance(device, Device) else cls(device)


def uses_pygenn(device: Device) -> bool:
    """Whether a run on it goes to PyGeNN 5. A project that is kept is brian2genn's."""
    return device.name == "genn5" or (device.name == "genn" and device.folder is None and has_pygenn())


def backend_of(device: Device) -> Backend:
    """The backend of a device that compiles a project."""
    if device.precision != "float64":
        raise UnsupportedError(f"brian2genn runs in float64 only. For {device.precision}, choose genn5.")
    return _BACKENDS[device.name](device.name.removesuffix("4"), device.threads)


def toolchain_of(device: Device) -> Toolchain:
    """What its project is built with, or `UnsupportedError` with the remedy."""
    try:
        return backend_of(device).toolchain()
    except UnsupportedError as reason:
        if device.name != "genn" or device.folder is not None:
            raise
        raise UnsupportedError(f"{reason} Or install PyGeNN 5, which genn prefers: {GET_PYGENN}") from None


@dataclass(frozen=True)
class Job:
    """One network, and the input of each of its trials."""

    table: SynapseTable
    inputs: InputSteps


@dataclass(frozen=True)
class Settings:
    """What the jobs of one call share."""

    n_steps: int
    dt_ms: float
    record: Selection | None
    noise: float
    seed: Seed
    #: Takes the samples of variables, if there is one job.
    tracer: Tracer | None = None


@cache
def tell_once(message: str) -> None:
    """Say where or how a network runs, but not for each of a search's calls."""
    logging.getLogger("brian2wiring.devices").warning(message)
