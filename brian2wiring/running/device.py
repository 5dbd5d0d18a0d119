"""The choice of a device, and the work that is handed to it."""

from __future__ import annotations

import logging
from dataclasses import KW_ONLY, dataclass
from functools import cache

from brian2wiring.backends.projects.builder import Backend
from brian2wiring.backends.projects.cuda import CudaBackend
from brian2wiring.backends.projects.genn import GennBackend
from brian2wiring.backends.projects.standalone import StandaloneBackend
from brian2wiring.errors import InputError, suggestion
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
    "cuda": CudaBackend,
}
COMPILED_DEVICES = tuple(_BACKENDS)
DEVICE_NAMES = ("numpy", "cython", "batch", *COMPILED_DEVICES)


@dataclass(frozen=True)
class Device:
    """A device with its options. Wherever one is asked for, its name alone will do.

    Parameters
    ----------
    name : str
        ``"numpy"``, ``"cython"``, ``"batch"``, ``"standalone"``, ``"genn"`` or ``"cuda"``.
    threads : int, optional
        For ``batch``, by default all cores. For ``standalone``, OpenMP threads, by default one.
    precision : str, default "float64"
        ``"float32"`` makes ``batch`` faster, and its spikes no longer exactly Brian2's.
    folder : str or Path, optional
        Where ``standalone``, ``genn`` or ``cuda`` leaves the project that it built. By default, nowhere.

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
        if self.name not in DEVICE_NAMES:
            raise InputError(f'"{self.name}" is not a device.{suggestion(self.name, DEVICE_NAMES)}')
        if self.threads is not None:
            whole_number(self.threads, "threads")
        if self.precision != "float64" and (self.name, self.precision) != ("batch", "float32"):
            raise InputError(
                f'precision is "{self.precision}", but must be "float64", or "float32" on batch.'
            )
        if self.folder is not None and not self.compiles_a_project:
            raise InputError(f"{self.name} builds no project to keep. standalone, genn and cuda do.")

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


def backend_of(device: Device) -> Backend:
    """The backend of a device that compiles a project."""
    return _BACKENDS[device.name](device.name, device.threads)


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
