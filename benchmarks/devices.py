"""Every device that works here, on a small and a large network of the timing skeleton.

Times are CPU seconds of this process and its children, so they suit a busy machine but not a GPU:
there, use ``brian2wiring doctor --run``. Caches start empty, so that compilation is counted.

    python benchmarks/devices.py [DEVICE ...]
"""

import os
import sys
import tempfile

import psutil
from brian2 import Hz, ms, prefs

from brian2wiring import Device, Spikes
from brian2wiring.running.device import DEVICE_NAMES
from brian2wiring.running.diagnosis import diagnose, timed
from skeletons import Grid
from tasks import shipped_skeleton

DURATION = 1000 * ms
LAYOUTS = {"small": None, "large": Grid(32, 32, per_column=13)}


def cpu_seconds():
    """PyGeNN's process stays, and so is not yet among the children that ``os.times`` counts."""
    return sum(os.times()[:4]) + sum(sum(each.cpu_times()[:4]) for each in psutil.Process().children())


def main(names):
    devices = [Device(name, threads=1) for name in ["numpy", *(name for name in names if name != "numpy")]]
    for size, layout in LAYOUTS.items():
        table = shipped_skeleton("timing").sample(layout, seed=1)
        inputs = Spikes.poisson(table.neurons, 40 * Hz, DURATION, seed=1)
        print(f"{size}: {table}")
        for device in devices:
            if not (found := diagnose(device)).works:
                print(f"  {device.name:<11}{found.detail}")
                continue
            result = timed(table, DURATION, inputs, device, clock=cpu_seconds)
            if device.name == "numpy":
                reference = result.spikes
            same = result.spikes == reference
            print(
                f"  {device.name:<11}prepare {result.prepare:6.2f}  compile {result.compile:6.2f}  simulate "
                f"{result.simulate:6.2f}  {len(result.spikes):,} spikes, as numpy: {same}",
                flush=True,
            )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache:
        os.environ["BRIAN2WIRING_CACHE"] = prefs.codegen.runtime.cython.cache_dir = cache
        main(sys.argv[1:] or DEVICE_NAMES)
