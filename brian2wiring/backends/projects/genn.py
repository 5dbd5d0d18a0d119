"""Projects for brian2genn."""

from importlib import import_module
from typing import Any

from brian2.devices.cpp_standalone.device import CPPStandaloneDevice

from brian2wiring.backends.projects import toolchains
from brian2wiring.backends.projects.builder import MAKE_WITH_HEADERS, Backend, Toolchain
from brian2wiring.backends.projects.genn_installation import require_genn
from brian2wiring.errors import UnsupportedError

# GeNN 4 calls cuCtxCreate with arguments that this release of CUDA no longer takes.
_CUDA_TOO_NEW_FOR_GENN = 13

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


class GennBackend(Backend):
    """Builds with GeNN 4, for a GPU if there is one and otherwise for the CPU."""

    build = _BUILD_GENN + MAKE_WITH_HEADERS.format(makefile="Makefile")

    def toolchain(self) -> Toolchain:
        """What building and running need, or an error with the remedy."""
        version = toolchains.require_package("brian2genn", "genn")
        genn = require_genn()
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
            notice, library, gpu = f"GeNN runs in its CPU mode. {reason}", "single_threaded_cpu", ""
            environment |= {"GENN_MODE": "cpu"}
        else:
            notice, library = f"GeNN runs on the GPU: {gpu}, with CUDA {cuda.version}.", "cuda"
            environment |= {"GENN_MODE": "gpu", "CUDA_PATH": str(cuda.path)}
        if not (genn.path / "lib" / f"libgenn_{library}_backend.a").exists():
            notice += " The first run builds GeNN's own library, which takes several minutes."
        return Toolchain(f"GeNN {genn.version}, brian2genn {version}", environment, notice, gpu or None)

    def new_device(self) -> CPPStandaloneDevice:
        """A fresh Brian2 device of this kind."""
        toolchains.require_package("brian2genn", "genn")
        return import_module("brian2genn.device").GeNNDevice()

    def preferences(self) -> dict[str, Any]:
        """The preferences under which the code is written."""
        # Left to set the first three, brian2genn would also store them as the preferences to restore.
        return super().preferences() | {
            "codegen.generators.cpp.restrict_keyword": "__restrict",
            "codegen.loop_invariant_optimisations": False,
            "core.network.default_schedule": ["start", "synapses", "groups", "thresholds", "resets", "end"],
            "devices.cpp_standalone.openmp_threads": 0,
            "devices.genn.connectivity": "SPARSE",
        }

    def prepare(self, brian2_device: CPPStandaloneDevice, seed: int) -> None:
        """Seed GeNN's generators, and turn its optimisation on."""
        # GeNN seeds each neuron and synapse from C's generator, and by default does not optimise at all.
        # This code also goes into the model's definition, which alone knows GENN_PREFERENCES.
        lines = [
            f"srand({seed}u);",
            "#ifdef BACKEND_NAMESPACE",
            'GENN_PREFERENCES.userCxxFlagsGNU = "-O2 -ffp-contract=off";',
            "#ifdef CUDA_VERSION",
            'GENN_PREFERENCES.userNvccFlags = "--fmad=false";',
            # Left to choose, GeNN may take another GPU than the one that the user was told of.
            "GENN_PREFERENCES.deviceSelectMethod = DeviceSelect::MANUAL;",
            "GENN_PREFERENCES.manualDeviceID = 0;",
            "#endif",
            "#endif",
        ]
        brian2_device.insert_code("before_start", "\n".join(lines))
        # For starting values, which Brian2's own code draws.
        brian2_device.insert_code("after_start", f"rk_seed({seed}u, brian::_mersenne_twister_states[0]);")

    def build_options(self) -> dict[str, Any]:
        """Leave the choice between CPU and GPU to the project's script."""
        # Without its preferences for a GPU, the source suits both modes, and the script chooses.
        return {"use_GPU": False}

    def command(self, seconds: float) -> str:
        return f"rm -rf test_output; ./main test {seconds!r}"
