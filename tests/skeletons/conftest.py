from pathlib import Path

import pytest

from tasks import task_named


@pytest.fixture
def louder(monkeypatch):
    """The task in louder.py, loaded as the command line loads a user's."""
    with monkeypatch.context() as patch:
        patch.chdir(Path(__file__).parent)
        return task_named("louder:Louder")
