"""What differs among standalone, GeNN and CUDA: Brian2's device, its preferences, and how to build."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any

from brian2 import prefs
from brian2.devices.cpp_standalone.device import CPPStandaloneDevice

from brian2wiring.devices.compiled import toolchains
from brian2wiring.devices.compiled.joining import join_sources
from brian2wiring.devices.device import Device
from brian2wiring.errors import UnsupportedError

# GeNN 4 calls cuCtxCreate with arguments that this release of CUDA no longer takes.
_CUDA_TOO_NEW_FOR_GENN = 13

# Brian2's code is some forty files, which spend most of their time on the same few headers.
_MAKE_WITH_HEADERS = """\
    printf '#include <%s>\\n' algorithm chrono climits cmath ctime fstream iostream map random set sstream \\
        string vector > headers.h
    printf '%s\\n' 'PLAIN := $(CXXFLAGS)' 'CXXFLAGS += -include headers.h' '$(OBJS) main: headers.h.gch' \\
        'headers.h.gch: ; $(CXX) $(PLAIN) -x c++-header headers.h -o $@' > headers.mk
    make -f {makefile} -f headers.mk DEPS=
    rm headers.h.gch"""

_BUILD_GENN = """\
    : "${GENN_PATH:?Set GENN_PATH to the folder of GeNN 4.}"
    if [ -z "${GENN_MODE:-}" ]; then
        if nvidia-smi -L > /dev/null 2>&1; then GENN_MODE=gpu; else GENN_MODE=cpu; fi
    fi
    echo "GeNN builds for the $GENN_MODE. GENN_MODE=cpu or GENN_MODE=gpu chooses."
    if [ "$GENN_MODE" = gpu ]; then mode=; else mode=-c; fi
    # GeNN cannot take a folder whose path has a space in it.
    links=$(mktemp -d /tmp/brian2wiring.XXXXXX)
    trap 'rm -r "$links"' EXIT
    ln -s "$PWD" "$links/project"
    "$GENN_PATH/bin/genn-buildmodel.sh" $mode -i "$links/project:$links/project/brianlib/randomkit" \\
        magicnetwork_model.cpp
"""

_BUILD_CUDA = """\
    # CURAND_PATH is for a toolkit without cuRAND: the folder nvidia/cu13 of the package nvidia-curand.
    if [ -n "${CURAND_PATH:-}" ]; then
        set -- -isystem "$CURAND_PATH/include" -Xlinker "$CURAND_PATH/lib/libcurand.so.10" \\
            -Xlinker -rpath="$CURAND_PATH/lib"
    else
        set -- -lcurand
    fi
    # CUDA_ARCH=sm_80, say, builds for a GPU that this machine does not have.
    "${CUDA_PATH:+$CUDA_PATH/bin/}nvcc" -ccbin "${CXX:-g++}" -arch="${CUDA_ARCH:-native}" -std=c++17 -w -O2 \\
        --fmad=false -rdc=true -I. joined.cu "$@" -o main"""


@dataclass(frozen=True)
class Toolchain:
    """What was found to build with."""

    description: str
    #: Tells the project's script where.
    environment: dict[str, str] = field(default_factory=dict)
    #: What the user must hear before a run.
    notice: str = ""


class Backend(ABC):
    """One kind of project. Writing it needs only Python, and building it needs the `toolchain`."""

    #: The body of the shell function that builds the program ``main``.
    build: str

    def __init__(self, device: Device) -> None:
        self.device = device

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


class _Standalone(Backend):
    build = _MAKE_WITH_HEADERS.format(makefile="makefile")

    def toolchain(self) -> Toolchain:
        return Toolchain(f"Compiles with {toolchains.require_compiler(openmp=bool(self._openmp_threads))}")

    def new_device(self) -> CPPStandaloneDevice:
        return CPPStandaloneDevice()

    def preferences(self) -> dict[str, Any]:
        return super().preferences() | {"devices.cpp_standalone.openmp_threads": self._openmp_threads}

    @property
    def _openmp_threads(self) -> int:
        return 0 if self.device.threads in (None, 1) else self.device.threads or 0


class _Genn(Backend):
    build = _BUILD_GENN + _MAKE_WITH_HEADERS.format(makefile="Makefile")

    def toolchain(self) -> Toolchain:
        version = toolchains.require_package("brian2genn", "genn")
        genn = toolchains.require_genn()
        toolchains.require_compiler()
        environment = {"GENN_PATH": str(genn.path)}
        try:
            gpu, cuda = toolchains.require_gpu(), toolchains.require_cuda()
            if cuda.version.major >= _CUDA_TOO_NEW_FOR_GENN:
                raise UnsupportedError(
                    f"GeNN 4 does not build with CUDA {cuda.version}. To use the {gpu}, install CUDA 12 "
                    "and set CUDA_PATH to it."
                )
        except UnsupportedError as reason:
            notice, library = f"GeNN runs in its CPU mode. {reason}", "single_threaded_cpu"
            environment |= {"GENN_MODE": "cpu"}
        else:
            notice, library = f"GeNN runs on the GPU: {gpu}, with CUDA {cuda.version}.", "cuda"
            environment |= {"GENN_MODE": "gpu", "CUDA_PATH": str(cuda.path)}
        if not (genn.path / "lib" / f"libgenn_{library}_backend.a").exists():
            notice += " The first run builds GeNN's own library, which takes several minutes."
        return Toolchain(f"GeNN {genn.version}, brian2genn {version}", environment, notice)

    def new_device(self) -> CPPStandaloneDevice:
        toolchains.require_package("brian2genn", "genn")
        return import_module("brian2genn.device").GeNNDevice()

    def preferences(self) -> dict[str, Any]:
        # Left to set the first three, brian2genn would also store them as the preferences to restore.
        return super().preferences() | {
            "codegen.generators.cpp.restrict_keyword": "__restrict",
            "codegen.loop_invariant_optimisations": False,
            "core.network.default_schedule": ["start", "synapses", "groups", "thresholds", "resets", "end"],
            "devices.cpp_standalone.openmp_threads": 0,
            "devices.genn.connectivity": "SPARSE",
        }

    def prepare(self, brian2_device: CPPStandaloneDevice, seed: int) -> None:
        # GeNN seeds each neuron and synapse from C's generator, and by default does not optimise at all.
        # This code also goes into the model's definition, which alone knows GENN_PREFERENCES.
        lines = [
            f"srand({seed}u);",
            "#ifdef BACKEND_NAMESPACE",
            'GENN_PREFERENCES.userCxxFlagsGNU = "-O2 -ffp-contract=off";',
            "#ifdef CUDA_VERSION",
            'GENN_PREFERENCES.userNvccFlags = "--fmad=false";',
            "#endif",
            "#endif",
        ]
        brian2_device.insert_code("before_start", "\n".join(lines))
        # For starting values, which Brian2's own code draws.
        brian2_device.insert_code("after_start", f"rk_seed({seed}u, brian::_mersenne_twister_states[0]);")

    def build_options(self) -> dict[str, Any]:
        # Without its preferences for a GPU, the source suits both modes, and the script chooses.
        return {"use_GPU": False}

    def command(self, seconds: float) -> str:
        return f"rm -rf test_output; ./main test {seconds!r}"


class _Cuda(Backend):
    build = _BUILD_CUDA

    def toolchain(self) -> Toolchain:
        version = toolchains.require_package("brian2cuda", "cuda")
        toolchains.require_compiler()
        cuda = toolchains.require_cuda()
        curand = toolchains.require_curand(cuda)
        try:
            gpu = toolchains.require_gpu()
        except UnsupportedError as reason:
            raise UnsupportedError(
                f"{reason} cuda needs one, with its driver. To run on another machine, write the project "
                "with simulate --no-build, or write_project."
            ) from None
        environment = {"CUDA_PATH": str(cuda.path)} | ({"CURAND_PATH": str(curand)} if curand else {})
        return Toolchain(f"{gpu}, CUDA {cuda.version}, brian2cuda {version}", environment)

    def new_device(self) -> CPPStandaloneDevice:
        toolchains.require_package("brian2cuda", "cuda")
        return import_module("brian2cuda.device").CUDAStandaloneDevice()

    def preferences(self) -> dict[str, Any]:
        return super().preferences() | {"devices.cpp_standalone.openmp_threads": 0}

    def finish(self, folder: Path) -> None:
        join_sources(folder)

    @contextmanager
    def isolated(self) -> Iterator[None]:
        # brian2cuda looks for the toolkit and the GPU while it writes code, and remembers them. These
        # stand in, so that the code suits any machine: the script gives nvcc the real ones.
        tools = import_module("brian2cuda.utils.gputools")
        installation, selection = dict(tools._cuda_installation), dict(tools._gpu_selection)
        tools.restore_cuda_installation({"cuda_path": "", "nvcc_path": "nvcc", "runtime_version": 12.0})
        tools.restore_gpu_selection(
            {"available_gpus": [], "selected_gpu_id": 0, "selected_gpu_compute_capability": 7.5}
        )
        try:
            yield
        finally:
            tools.restore_cuda_installation(installation)
            tools.restore_gpu_selection(selection)


def backend_of(device: Device) -> Backend:
    """The backend of a device that compiles a project."""
    kinds: dict[str, type[Backend]] = {"standalone": _Standalone, "genn": _Genn, "cuda": _Cuda}
    return kinds[device.name](device)
