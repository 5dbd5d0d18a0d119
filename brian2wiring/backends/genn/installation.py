"""Finds PyGeNN 5 and what it would run on, or says what is missing and how to get it."""

import os
import sys
from dataclasses import dataclass
from functools import lru_cache
from importlib import metadata

from packaging.version import Version

from brian2wiring.backends.genn.process import borrowed
from brian2wiring.backends.projects import toolchains
from brian2wiring.errors import UnsupportedError

OLDEST = Version("5.4")
GET_PYGENN = (
    'Unpack GeNN 5.4.0 from https://github.com/genn-team/genn, and run "pip install ." in its folder. That '
    "needs g++, make, pkg-config and libffi's headers, and for a GPU CUDA_PATH."
)
# GeNN's own option to optimise would turn on fast math too.
_CXX_FLAGS, _NVCC_FLAGS = "-O2 -ffp-contract=off", "--fmad=false"
_DECIDING = ("CXX", "CUDA_PATH", "CUDA_VISIBLE_DEVICES", "CUDA_DEVICE_ORDER", "PATH", "LD_LIBRARY_PATH")


@dataclass(frozen=True)
class Pygenn:
    """What GeNN 5 builds with, and where it runs."""

    description: str
    #: What the user must hear before a run.
    notice: str
    gpu: str | None
    environment: dict[str, str]
    #: Tells this installation's builds from those of any other.
    fingerprint: str

    @property
    def backend(self) -> str:
        """GeNN's name for where it runs."""
        return "cuda" if self.gpu else "single_threaded_cpu"


def installed_version() -> Version | None:
    """That of the package pygenn, if there is one. It is not imported."""
    try:
        return Version(metadata.version("pygenn"))
    except metadata.PackageNotFoundError:
        return None


def has_pygenn() -> bool:
    """Whether a release of PyGeNN that we can drive is installed."""
    version = installed_version()
    return version is not None and version.major == OLDEST.major and version >= OLDEST


def require_pygenn() -> Pygenn:
    """The installation, or `UnsupportedError` with the remedy."""
    if not has_pygenn():
        version = installed_version()
        found = f"PyGeNN {version} is installed, but {OLDEST} or a later 5.x is needed." if version else ""
        raise UnsupportedError(f"{found or 'PyGeNN 5 is not installed.'} {GET_PYGENN}")
    path = os.pathsep.join(map(os.path.abspath, sys.path))
    return _probed(path, *map(os.environ.get, (*_DECIDING, "NVCC_APPEND_FLAGS")))


@lru_cache(maxsize=1)
def _probed(path: str, *_deciding: str | None) -> Pygenn:
    compiler, version = toolchains.require_compiler(), installed_version()
    flags = f"{_NVCC_FLAGS} {os.environ.get('NVCC_APPEND_FLAGS', '')}"
    environment = os.environ | {"PYTHONPATH": path, "CXX": f"{compiler} {_CXX_FLAGS}"}
    try:
        with borrowed(environment) as process:
            backends = process.call("backends")
    except UnsupportedError as reason:
        raise UnsupportedError(f"PyGeNN {version} cannot be imported. {reason}\n{GET_PYGENN}") from None
    fingerprint = f"{version} {toolchains.compiler_version()} {_CXX_FLAGS} {os.uname().machine}"
    try:
        gpu, cuda = toolchains.require_gpu(), toolchains.require_cuda()
        if "cuda" not in backends:
            raise UnsupportedError(
                f"This PyGeNN has no CUDA back end, or cannot load it. To use the {gpu}, install PyGeNN "
                f"again with CUDA_PATH={cuda.path}, and put {cuda.path / 'lib64'} on LD_LIBRARY_PATH."
            )
    except UnsupportedError as reason:
        notice = f"GeNN runs in its CPU mode. {reason}"
        return Pygenn(f"PyGeNN {version}", notice, None, environment, fingerprint)
    environment = environment | {"CUDA_PATH": str(cuda.path), "NVCC_APPEND_FLAGS": flags}
    notice = f"GeNN runs on the GPU: {gpu}, with CUDA {cuda.version}."
    return Pygenn(f"PyGeNN {version}", notice, gpu, environment, f"{fingerprint} {notice} {flags}")
