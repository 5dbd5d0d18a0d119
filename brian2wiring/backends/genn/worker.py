"""The program that drives PyGeNN, in a process of its own. It imports nothing of brian2wiring.

It reads calls of `Worker`'s methods from its standard input until that ends. Its argument is its own folder.
"""

import os
import pickle
import shutil
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

_MOST_MODELS = 8
_THREADS_IN_A_BLOCK = 128
Arrays = dict[str, np.ndarray]


class Worker:
    """Keeps the last few models, of which one is loaded."""

    def __init__(self) -> None:
        self._models: dict[str, Any] = {}
        self._loaded: Any = None
        self._model: Any = None

    def backends(self) -> list[str]:
        """The back ends that PyGeNN can load here."""
        return list(import_module("pygenn.genn_model").backend_modules)

    def choose(self, key: str) -> bool:
        """Make a model the present one, if it has been built here."""
        if key in self._models:
            self._models[key] = self._model = self._models.pop(key)
        return key in self._models

    def build(self, key: str, description: dict[str, Any], backend: str, library: bytes = b"") -> bytes:
        """Make a new model the present one, and return its library. That is compiled unless it is given."""
        (path := Path(key, "wiring_CODE", "librunner.so")).parent.mkdir(parents=True)
        if library:
            path.write_bytes(library)
        self._models[key] = self._model = _defined(description, backend)
        self._model.build(os.path.abspath(key), never_rebuild=bool(library))
        for old in list(self._models)[:-_MOST_MODELS]:
            del self._models[old]
            shutil.rmtree(old)
        return path.read_bytes()

    def wire(self, shared: Arrays, rows: list[Arrays]) -> None:
        """Give the model what all trials share."""
        _set_starts(self._neurons, shared)
        for group, arrays in zip(self._model.synapse_populations.values(), rows, strict=True):
            # set_sparse_connections would sort the rows again, and fit the model to the longest.
            group.ind, group.row_lengths = arrays.pop("targets"), np.diff(arrays["first"]).astype(np.int64)
            group.synapse_order, group.connections_set = None, True
            _set_starts(group, arrays)

    def start(self, of_trials: Arrays) -> None:
        """Begin at tick 0, with no spike on its way."""
        self.unload()
        _set_starts(self._neurons, of_trials)
        self._model.load()
        self._loaded = self._model

    def advance(self, changed: Arrays, n_ticks: int) -> tuple[np.ndarray, np.ndarray]:
        """Take some ticks, and return the places and the values of the words in which spikes are noted."""
        arrays, step = self._neurons.extra_global_params, self._model.step_time
        for name in changed.keys() & arrays.keys():
            arrays[name].view[:] = changed[name]
            arrays[name].push_to_device()
        for _ in range(n_ticks):
            step()
        spikes = arrays["spikes"]
        spikes.pull_from_device()
        words = spikes.view[places := np.flatnonzero(spikes.view)]
        spikes.view[places] = 0
        spikes.push_to_device()
        return places, words

    def read(self, name: str) -> np.ndarray:
        """The present values of an array."""
        array = self._neurons.extra_global_params[name]
        array.pull_from_device()
        return array.view.copy()

    def unload(self) -> None:
        """Free the memory of the loaded model."""
        if self._loaded is not None:
            self._loaded.unload()
        self._loaded = None

    def forget(self) -> None:
        """Free the memory of the present network. Its model stays built."""
        self.unload()
        for group in (self._neurons, *self._model.synapse_populations.values()):
            group.ind = None
            for array in group.extra_global_params.values():
                array.set_init_values(None)

    @property
    def _neurons(self) -> Any:
        return self._model.neuron_populations["neurons"]


def _set_starts(group: Any, arrays: Arrays) -> None:
    for name in arrays.keys() & group.extra_global_params.keys():
        # GeNN cannot allocate an empty array.
        values = arrays[name]
        group.extra_global_params[name].set_init_values(values if len(values) else np.zeros(1, values.dtype))


def _pointers(arrays: dict[str, str]) -> list[tuple[str, str]]:
    return [(name, f"{kind}*") for name, kind in arrays.items()]


def _preferences(backend: str) -> dict[str, Any]:
    """Left to choose the size of a block, GeNN compiles the model several times."""
    if backend != "cuda":
        return {}
    cuda = import_module("pygenn.cuda_backend")
    return {
        "device_select_method": cuda.DeviceSelect.MANUAL,
        "manual_device_id": 0,
        "block_size_select_method": cuda.BlockSizeSelect.MANUAL,
        "manual_block_sizes": [_THREADS_IN_A_BLOCK] * len(cuda.Preferences().manual_block_sizes),
    }


def _defined(description: dict[str, Any], backend: str) -> Any:
    """GeNN's model of a description. Its time counts ticks."""
    genn, groups = import_module("pygenn"), description["synapse groups"]
    model = genn.GeNNModel(description["precision"], "wiring", backend, "double", **_preferences(backend))
    model.dt, model.batch_size = 1.0, description["trials"]
    neuron = genn.create_neuron_model(
        "neuron",
        sim_code=description["code"],
        threshold_condition_code="fires",
        extra_global_params=_pointers(description["arrays"]),
        additional_input_vars=[(f"inbox{number}", "scalar", 0.0) for number in range(len(groups))],
    )
    neurons = model.add_neuron_population("neurons", description["neurons"], neuron)
    for number, each in enumerate(groups):
        synapse = genn.create_weight_update_model(
            f"synapse{number}", pre_spike_syn_code=each["code"], extra_global_params=_pointers(each["arrays"])
        )
        starts = genn.init_weight_update(synapse), genn.init_postsynaptic("DeltaCurr")
        group = model.add_synapse_population(f"synapses{number}", "SPARSE", neurons, neurons, *starts)
        group.post_target_var, group.max_connections = f"inbox{number}", each["stride"]
        group.max_dendritic_delay_timesteps = each["slots"]
    return model


def main() -> None:
    """Answer each call with whether it succeeded, and its result or its error."""
    worker, answers = Worker(), os.fdopen(os.dup(1), "wb")
    # GeNN and make print to the standard output.
    os.dup2(2, 1)
    calls, folder = os.fdopen(0, "rb"), sys.argv[1]
    os.chdir(folder)
    while calls.peek(1):
        method, arguments = pickle.load(calls)
        try:
            answer = True, getattr(worker, method)(*arguments)
        except Exception as error:  # Whatever GeNN raises is for the user to read.
            answer = False, f"{type(error).__name__}: {error}"
        pickle.dump(answer, answers, pickle.HIGHEST_PROTOCOL)
        answers.flush()
    # The caller has gone without tidying up, as the workers of a search do.
    worker.unload()
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
