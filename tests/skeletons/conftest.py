import signal
from pathlib import Path

import pytest

from tasks import task_named


@pytest.fixture
def louder(monkeypatch):
    """The task in louder.py, loaded as the command line loads a user's."""
    with monkeypatch.context() as patch:
        patch.chdir(Path(__file__).parent)
        return task_named("louder:Louder")


@pytest.fixture
def ctrl_c():
    """Lets SIGINT interrupt a test, even in a shell's background job, which ignores it."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)
