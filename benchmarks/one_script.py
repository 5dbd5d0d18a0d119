"""Runs one Brian2 script, unchanged, on the device that ``scripts.py`` asks for, and stores what it did.

    python benchmarks/one_script.py SCRIPT MODE THREADS LIMIT [DURATION ...]

MODE is engine, numpy, cython or standalone. A run ends after LIMIT seconds, and the script with it; with a
LIMIT of 0 the script runs whole. DURATIONs, in seconds, replace those of its runs. It writes result.npz.
"""

import multiprocessing
import os
import random
import runpy
import sys
from pathlib import Path

import brian2
import numpy as np
from brian2.core.namespace import get_local_namespace

MOST_RUNS = 12
NOTE_TIMES = """{ FILE* times = fopen("times.txt", "a");
fprintf(times, "%.17g %.17g\\n", Network::_last_run_time, Network::_last_run_completed_fraction);
fclose(times); }"""


class Enough(BaseException):
    """Ends the script."""


def choose_device(mode, threads):
    """Set the device, and keep the script from choosing another."""
    if mode == "engine":
        import brian2wiring  # noqa: F401

        brian2.set_device("brian2wiring", threads=threads, fallback=False)
    elif mode == "standalone":
        brian2.set_device("cpp_standalone", build_on_run=False)
        plain = (device := brian2.get_device()).code_object

        def on_our_threads(*given, **named):
            brian2.prefs.devices.cpp_standalone.openmp_threads = threads if threads > 1 else 0
            return plain(*given, **named)

        device.code_object = on_our_threads
    else:
        brian2.prefs.codegen.target = mode
    brian2.set_device = lambda *_, **__: None


def recordings(objects):
    found = {}
    for each in objects:
        if isinstance(each, brian2.EventMonitor):
            found[f"spikes {each.name}"] = np.array([each.i[:], each.t_[:]]) if each.record else each.count[:]
        elif isinstance(each, brian2.StateMonitor):
            found |= {f"trace {each.name}.{k}": each.variables[k].get_value() for k in each.record_variables}
        elif isinstance(each, brian2.PopulationRateMonitor):
            found[f"trace {each.name}.rate"] = each.rate_[:]
        elif isinstance(each, brian2.NeuronGroup):
            found |= {f"state {each.name}.{k}": each.state(k, False)[:] for k in each.equations.diff_eq_names}
    return found


def main(script, mode, threads, limit, durations):
    choose_device(mode, threads)
    device, plain_run, asked, times, found = brian2.get_device(), brian2.Network.run, [], [], {}
    device._maximum_run_time = limit * brian2.second if limit else None

    def run(network, duration, *given, namespace=None, level=0, **named):
        namespace = get_local_namespace(level + 1) if namespace is None else namespace
        duration = durations[len(asked)] * brian2.second if durations else duration
        objects, before = network.sorted_objects, np.random.get_state()[1:3]  # noqa: NPY002
        if mode == "standalone" and any(isinstance(each, brian2.NetworkOperation) for each in objects):
            raise NotImplementedError("It would leave out the network operations.")
        named |= {"report": None, "profile": False} if limit else {}
        plain_run(network, duration, namespace=namespace, **named)
        asked.append(float(duration))
        if mode == "standalone":
            device.insert_code("main", NOTE_TIMES)
        else:
            times.append((device._last_run_time, float(device._last_run_completed_fraction)))
            if not all(map(np.array_equal, before, np.random.get_state()[1:3])):  # noqa: NPY002
                found["is_random"] = True
        if limit:
            found.update({} if mode == "standalone" else recordings(objects))
            if len(asked) == (len(durations) or MOST_RUNS) or (times and times[-1][1] < 1 - 1e-9):
                raise Enough

    def build(**_):
        raise Enough

    brian2.Network.run, plain_build = run, device.build
    if limit:
        device.build, multiprocessing.Pool = build, lambda *_: SerialPool()
    brian2.seed(1)
    random.seed(1)
    np.random.seed(1)  # noqa: NPY002
    sys.argv, sys.path[0] = [str(script)], str(script.parent)
    try:
        runpy.run_path(str(script), run_name="__main__")
    except Enough:
        pass
    except Exception:
        # Standalone stops at the first result that a script reads. The runs before that can be timed.
        if mode != "standalone" or not asked:
            raise
    if mode == "standalone" and asked:
        brian2.prefs.devices.cpp_standalone.extra_make_args_unix = [f"-j{os.cpu_count()}"]
        project = os.environ.get("BENCHMARK_PROJECT", "project")
        Path(project, "times.txt").unlink(missing_ok=True)
        plain_build(directory=project, with_output=False)
        times = np.loadtxt(Path(project, "times.txt"), ndmin=2)
    seconds, shares = np.reshape(times, (-1, 2)).T
    whole = np.append(np.flatnonzero(shares < 1 - 1e-9) + 1, len(shares))[0]
    np.savez("result.npz", seconds=seconds[:whole].sum(), durations=(shares * asked)[:whole], **found)


class SerialPool:
    """Stands for a pool of processes, whose runs could not be timed."""

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass

    def map(self, function, items):
        return list(map(function, items))


if __name__ == "__main__":
    path, name, n_threads, *numbers = sys.argv[1:]
    main(Path(path).resolve(), name, int(n_threads), float(numbers[0]), list(map(float, numbers[1:])))
