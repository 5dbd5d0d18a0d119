"""Where networks run: Brian2's targets and devices, and the batch engine."""

from brian2wiring.running.closed_loop import Environment, run_closed_loop
from brian2wiring.running.device import DEVICE_NAMES, Device
from brian2wiring.running.simulation import simulate, simulate_many, write_project

__all__ = [
    "DEVICE_NAMES",
    "Device",
    "Environment",
    "run_closed_loop",
    "simulate",
    "simulate_many",
    "write_project",
]
