"""Runs the tests of the installed Brian2 on our device, and counts those that needed a fallback.

    python tests/scripts/brian2_suite.py [pytest's options]

These are the tests that ``brian2.test`` gives a standalone device, and those that it gives a runtime target.
"""

import gc
import logging
import sys
from pathlib import Path

import brian2
import pytest
from brian2.tests import PreferencePlugin, make_argv

from brian2wiring.running.script_device import ScriptDevice

LEAST_SHARE = 0.9
MARKERS = "not standalone_only and not codegen_independent and not long"


class Fallbacks(logging.Handler):
    """A plugin that notes which standalone-compatible tests simulate point neurons, and which fall back."""

    def __init__(self):
        super().__init__()
        self.simulating, self.fell_back, self.reasons, self.has_run = [], {}, [], False
        logging.getLogger("brian2wiring.devices").addHandler(self)

    def emit(self, record):
        self.reasons.append(record.getMessage())

    def pytest_runtest_setup(self):
        # Brian2 collects garbage several times in each test, and would search all libraries each time.
        gc.collect()
        gc.freeze()

    @pytest.fixture(autouse=True)
    def _count(self, request, monkeypatch):
        self.reasons, runs, run = [], [], ScriptDevice.network_run

        def noting(*given, level=0, **named):
            runs.append(True)
            run(*given, level=level + 1, **named)

        monkeypatch.setattr(ScriptDevice, "network_run", noting)
        yield
        has_compartments = any("compartments" in reason for reason in self.reasons)
        if runs and request.node.get_closest_marker("standalone_compatible") and not has_compartments:
            self.simulating.append(request.node.name)
            if self.reasons:
                self.fell_back[request.node.name] = self.reasons[0]


def main(options):
    brian2.prefs.reset_to_defaults()
    brian2.prefs.codegen.target = "numpy"
    preferences, fallbacks = PreferencePlugin(brian2.prefs, fail_for_not_implemented=True), Fallbacks()
    preferences.device, preferences.device_options = "brian2wiring", {}
    arguments = make_argv([str(Path(brian2.__file__).parent / "tests")], MARKERS)
    status = pytest.main(
        [*arguments, "-p", "no:cacheprovider", "--disable-warnings", *options],
        plugins=[preferences, fallbacks],
    )
    for name, reason in fallbacks.fell_back.items():
        print(f"{name}: {reason}")
    own, total = len(fallbacks.simulating) - len(fallbacks.fell_back), len(fallbacks.simulating)
    print(f"{own} of {total} standalone-compatible tests that simulate point neurons needed no fallback.")
    return status or int(own < LEAST_SHARE * total)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
