"""Finds the compilers and the GPU, or says what is missing and how to get it."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import warnings
from dataclasses import dataclass
from importlib import import_module, metadata
from pathlib import Path

import brian2
from packaging.requirements import Requirement
from packaging.version import Version

from brian2wiring.errors import UnsupportedError

_USUAL_CUDA_PATHS = ("/usr/local/cuda", "/opt/cuda")
_PROBE_SECONDS = 60
_ASK_THE_DRIVER = """\
from ctypes import CDLL, byref, c_int, create_string_buffer
cuda, gpu, name = CDLL("libcuda.so.1"), c_int(), create_string_buffer(256)
if not (cuda.cuInit(0) or cuda.cuDeviceGet(byref(gpu), 0) or cuda.cuDeviceGetName(name, 256, gpu)):
    print(name.value.decode())
"""


@dataclass(frozen=True)
class Installation:
    """Where GeNN or the CUDA toolkit is."""

    path: Path
    version: Version


def require_compiler(openmp: bool = False) -> str:
    """The C++ compiler's command, once it has built a small program."""
    if sys.platform == "win32":
        raise UnsupportedError("Projects are built with sh and make. On Windows, work inside WSL.")
    command = os.environ.get("CXX") or "g++"
    remedy = "Install g++ and make (on Debian, build-essential; on macOS, Xcode's tools), or set CXX."
    if not _compiles(command):
        raise UnsupportedError(f'The C++ compiler "{command}" is missing or does not work. {remedy}')
    if shutil.which("make") is None:
        raise UnsupportedError(f"make is missing. {remedy}")
    if openmp and not _compiles(f"{command} -fopenmp"):
        raise UnsupportedError(f'"{command}" lacks OpenMP. Leave out threads, or set CXX to one that has it.')
    return command


def compiler_version() -> str:
    """The C++ compiler's command, and what it says of its version."""
    command = os.environ.get("CXX") or "g++"
    return f"{command} {_output([*shlex.split(command), '--version'])}"


def require_package(name: str, extra: str) -> str:
    """Import brian2genn or brian2cuda if it goes with this Brian2, and return its version."""
    remedy = f'Run pip install ".[{extra}]" in an environment of its own, since that chooses another Brian2.'
    try:
        version, requirements = metadata.version(name), metadata.requires(name) or []
    except metadata.PackageNotFoundError:
        raise UnsupportedError(f"{name} is not installed. {remedy}") from None
    for needed in map(Requirement, requirements):
        if needed.name.lower() == "brian2" and not needed.specifier.contains(brian2.__version__, True):
            raise UnsupportedError(
                f"{name} {version} needs brian2{needed.specifier}, but this is Brian2 "
                f"{brian2.__version__}. {remedy}"
            )
    try:
        with warnings.catch_warnings():
            # About the package's own source, which its users cannot mend.
            warnings.simplefilter("ignore")
            import_module(name)
    except (ImportError, AttributeError) as error:
        raise UnsupportedError(f"{name} {version} cannot be imported: {error}. {remedy}") from None
    return version


def require_gpu() -> str:
    """The name of the NVIDIA GPU that is number 0 to a CUDA program started from here."""
    visible = os.environ.get("CUDA_VISIBLE_DEVICES", "0").split(",")[0].strip()
    if not visible or visible.startswith("-"):
        raise UnsupportedError("CUDA_VISIBLE_DEVICES hides every GPU.")
    names = _output(["nvidia-smi", "--query-gpu=name", "--format=csv,noheader", f"--id={visible}"])
    # nvidia-smi cannot be asked about a slice of a GPU, as a cluster may hand out.
    if not names and visible.startswith("MIG-") and _output(["nvidia-smi", "-L"]):
        names = visible
    if not names:
        raise UnsupportedError("No NVIDIA GPU answers to nvidia-smi.")
    # nvidia-smi counts GPUs by their place in the machine, and CUDA by default begins with the fastest.
    return _output([sys.executable, "-I", "-c", _ASK_THE_DRIVER]) or names.splitlines()[0]


def require_cuda() -> Installation:
    """The CUDA toolkit: in ``CUDA_PATH``, around the nvcc on the path, or where it usually is."""
    remedy = "Install NVIDIA's CUDA toolkit, and set CUDA_PATH to the folder that holds bin/nvcc."
    given, nvcc = os.environ.get("CUDA_PATH"), shutil.which("nvcc")
    around = [Path(nvcc).resolve().parents[1]] if nvcc else []
    for path in [Path(given).absolute()] if given else [*around, *map(Path, _USUAL_CUDA_PATHS)]:
        release = re.search(r"release (\d+\.\d+)", _output([str(path / "bin" / "nvcc"), "--version"]))
        if release and (path / "include" / "cuda.h").exists():
            return Installation(path, Version(release[1]))
    cause = f"CUDA_PATH is {given}, which holds no CUDA toolkit." if given else "nvcc was not found."
    raise UnsupportedError(f"{cause} {remedy}")


def require_curand(toolkit: Installation) -> Path | None:
    """The folder of the package nvidia-curand if it is needed, or None if the toolkit has its own."""
    if (toolkit.path / "include" / "curand.h").exists():
        return None
    for entry in sys.path:
        if (
            (folder := Path(entry, "nvidia", f"cu{toolkit.version.major}"))
            .joinpath("include/curand.h")
            .exists()
        ):
            return folder.absolute()
    raise UnsupportedError(f"The CUDA toolkit in {toolkit.path} lacks cuRAND. Install the whole toolkit.")


def _compiles(command: str) -> bool:
    with tempfile.TemporaryDirectory(prefix="brian2wiring-") as folder:
        source, program = Path(folder, "probe.cpp"), Path(folder, "probe")
        source.write_text("#include <cstddef>\nint main() {}\n")
        _output([*shlex.split(command), str(source), "-o", str(program)])
        return program.exists()


def _output(command: list[str]) -> str:
    """What a command prints, or nothing if it is missing, fails or hangs."""
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, errors="replace", timeout=_PROBE_SECONDS
        )
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return "" if done.returncode else done.stdout.strip()
