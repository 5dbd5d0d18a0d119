"""``Network.run`` on our device. It does around the loop what Brian2's own does."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from contextlib import closing
from typing import Any

from brian2 import Group, MagicNetwork, Network, Quantity, check_units, second
from brian2.core.network import TextReport

from brian2wiring.backends.engine.live.runs import LiveRun
from brian2wiring.running.script_schedules import prepared_schedule
from brian2wiring.support.machine import core_count


@check_units(duration=second, report_period=second)
def run_network(
    device: Any,
    network: Network,
    duration: Quantity,
    report: Any,
    report_period: Quantity,
    namespace: dict[str, Any],
    profile: bool,
) -> None:
    """See ``Network.run``."""
    if duration < 0:
        raise ValueError(f"Function 'run' expected a non-negative duration but got '{duration}'")
    objects, first, last = network.sorted_objects, network.t, network.t + duration
    clocks = list(dict.fromkeys(each.clock for each in objects))
    network._clocks = set(clocks)
    for clock in clocks:
        clock.set_interval(first, last)
    run: Any = None
    if device.backend == "genn" and objects:
        from brian2wiring.running.script_on_genn import genn_run  # It would slow the engine's start.

        run = genn_run(device, network, objects, namespace, profile)
    if run is None:
        entries = prepared_schedule(device, network, objects, namespace, profile)
        if not objects:
            return
        run = LiveRun(entries, clocks, device.threads or core_count(), profile)
    tell, began = _reporter(report), time.time()
    next_report = began + float(report_period)
    tell(0 * second, 0.0, first, duration)

    def set_time() -> None:
        network.t_ = run.time

    def is_stopping() -> bool:
        if device._maximum_run_time is not None and time.time() - began > float(device._maximum_run_time):
            network._stopped = True
        return network._stopped or Network._globally_stopped

    Network._globally_running = True
    try:
        with closing(run.steps(set_time, is_stopping)) as pauses:
            for _ in pauses:
                set_time()
                if report is not None and (now := time.time()) > next_report:
                    run.flush()
                    tell((now - began) * second, (run.time - float(first)) / float(duration), first, duration)
                    next_report = now + float(report_period)
                if is_stopping():
                    break
    finally:
        Network._globally_running = False
        set_time()
    if not (network._stopped or Network._globally_stopped):
        network.t_ = float(last)
    device._last_run_time = time.time() - began
    device._last_run_completed_fraction = (network.t - first) / duration if duration > 0 else 1.0
    for group in (each for each in objects if isinstance(each, Group)):
        group._check_for_invalid_states()
    tell(device._last_run_time * second, device._last_run_completed_fraction, first, duration)
    if type(network) is MagicNetwork:
        # Its own method would also collect garbage, which takes longer than many a run.
        Network.after_run(network)
        network.objects.clear()
    else:
        network.after_run()
    taken = [(each.name, run.seconds[each.name] * second) for each in objects if profile and each.active]
    network._profiling_info = taken if profile else None


def _reporter(report: Any) -> Callable[..., None]:
    if report is None:
        return lambda *_: None
    if isinstance(report, str):
        if report not in ("text", "stdout", "stderr"):
            raise ValueError(f'Do not know how to handle report argument "{report}".')
        return TextReport(sys.stderr if report == "stderr" else sys.stdout)
    if not callable(report):
        raise TypeError(
            f"report is a {type(report).__name__}, but must be 'text', 'stdout', 'stderr' or a function."
        )
    return report
