"""Finds the compilers, GeNN and the GPU, or says what is missing and how to get it."""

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
from packaging.version import InvalidVersion, Version

from brian2wiring.errors import UnsupportedError

_OLDEST_GENN = Version("4.2.1")
_GET_GENN = "Unpack GeNN 4.9.0 from https://github.com/genn-team/genn, and set GENN_PATH to that folder."
_USUAL_CUDA_PATHS = ("/usr/local/cuda", "/opt/cuda")
_PROBE_SECONDS = 60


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


def require_genn() -> Installation:
    """GeNN, looked for as brian2genn does: in its preference, in ``GENN_PATH``, and on the path."""
    script = shutil.which("genn-buildmodel.sh")
    places = {
        "The preference devices.genn.path": _preference("devices.genn.path"),
        "GENN_PATH": os.environ.get("GENN_PATH"),
        "The GeNN on the path": script and Path(script).parents[1],
    }
    origin, place = next(((origin, place) for origin, place in places.items() if place), ("", None))
    if place is None:
        raise UnsupportedError(f"GENN_PATH is not set. {_GET_GENN}")
    path = Path(place).expanduser().absolute()
    if not path.is_dir():
        raise UnsupportedError(f"{origin} is {place}, which is not a folder. {_GET_GENN}")
    try:
        version = Version((path / "version.txt").read_text(errors="replace").strip())
    except (OSError, InvalidVersion):
        raise UnsupportedError(
            f"{origin} is {place}, which has no version.txt of GeNN's. It must be the folder that holds "
            f"bin and src. {_GET_GENN}"
        ) from None
    if version.major != 4 or version < _OLDEST_GENN:
        raise UnsupportedError(
            f"{origin} is {place}, which holds GeNN {version}, but brian2genn needs GeNN 4, "
            f"from {_OLDEST_GENN} on. {_GET_GENN}"
        )
    if not os.access(path / "bin" / "genn-buildmodel.sh", os.X_OK):
        raise UnsupportedError(f"{origin} is {place}, but bin/genn-buildmodel.sh cannot be run. {_GET_GENN}")
    return Installation(path, version)


def require_gpu() -> str:
    """The name of the first NVIDIA GPU that this process may use."""
    visible = os.environ.get("CUDA_VISIBLE_DEVICES", "0").split(",")[0].strip()
    if not visible or visible.startswith("-"):
        raise UnsupportedError("CUDA_VISIBLE_DEVICES hides every GPU.")
    names = _output(["nvidia-smi", "--query-gpu=name", "--format=csv,noheader", f"--id={visible}"])
    # nvidia-smi cannot be asked about a slice of a GPU, as a cluster may hand out.
    if not names and visible.startswith("MIG-") and _output(["nvidia-smi", "-L"]):
        return visible
    if not names:
        raise UnsupportedError("No NVIDIA GPU answers to nvidia-smi.")
    return names.splitlines()[0]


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


def _preference(name: str) -> str | None:
    return brian2.prefs[name] if name in list(brian2.prefs) else None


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
