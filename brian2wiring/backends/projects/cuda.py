"""Projects for brian2cuda."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from brian2.devices.cpp_standalone.device import CPPStandaloneDevice

from brian2wiring.backends.projects import toolchains
from brian2wiring.backends.projects.builder import Backend, Toolchain
from brian2wiring.backends.projects.joining import join_sources
from brian2wiring.errors import UnsupportedError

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


class CudaBackend(Backend):
    """Builds with nvcc, and runs on a GPU."""

    build = _BUILD_CUDA

    def toolchain(self) -> Toolchain:
        """What building and running need, or an error with the remedy."""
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
        return Toolchain(f"{gpu}, CUDA {cuda.version}, brian2cuda {version}", environment, gpu=gpu)

    def new_device(self) -> CPPStandaloneDevice:
        """A fresh Brian2 device of this kind."""
        toolchains.require_package("brian2cuda", "cuda")
        return import_module("brian2cuda.device").CUDAStandaloneDevice()

    def preferences(self) -> dict[str, Any]:
        """The preferences under which the code is written."""
        return super().preferences() | {"devices.cpp_standalone.openmp_threads": 0}

    def finish(self, folder: Path) -> None:
        """Join the source files, which nvcc compiles much faster as one."""
        join_sources(folder)

    @contextmanager
    def isolated(self) -> Iterator[None]:
        """Keep brian2cuda from looking for a toolkit and a GPU."""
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
