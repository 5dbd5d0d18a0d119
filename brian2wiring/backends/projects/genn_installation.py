"""Finds GeNN, or says what is missing and how to get it."""

import os
import shutil
from pathlib import Path

import brian2
from packaging.version import InvalidVersion, Version

from brian2wiring.backends.projects.toolchains import Installation
from brian2wiring.errors import UnsupportedError

_OLDEST_GENN = Version("4.2.1")
_GET_GENN = "Unpack GeNN 4.9.0 from https://github.com/genn-team/genn, and set GENN_PATH to that folder."


def require_genn() -> Installation:
    """GeNN, looked for as brian2genn does: in its preference, in ``GENN_PATH``, and on the path."""
    script = shutil.which("genn-buildmodel.sh")
    places = {
        "The preference devices.genn.path": _preference("devices.genn.path"),
        "GENN_PATH": os.environ.get("GENN_PATH"),
        "The GeNN on the path": script and Path(script).parents[1],
    }
    origin, place = next(((origin, place) for origin, place in places.items() if place), ("", None))
    if place is None:
        raise UnsupportedError(f"GENN_PATH is not set. {_GET_GENN}")
    path = Path(place).expanduser().absolute()
    if not path.is_dir():
        raise UnsupportedError(f"{origin} is {place}, which is not a folder. {_GET_GENN}")
    try:
        version = Version((path / "version.txt").read_text(errors="replace").strip())
    except (OSError, InvalidVersion):
        raise UnsupportedError(
            f"{origin} is {place}, which has no version.txt of GeNN's. It must be the folder that holds "
            f"bin and src. {_GET_GENN}"
        ) from None
    if version.major != 4 or version < _OLDEST_GENN:
        raise UnsupportedError(
            f"{origin} is {place}, which holds GeNN {version}, but brian2genn needs GeNN 4, "
            f"from {_OLDEST_GENN} on. {_GET_GENN}"
        )
    if not os.access(path / "bin" / "genn-buildmodel.sh", os.X_OK):
        raise UnsupportedError(f"{origin} is {place}, but bin/genn-buildmodel.sh cannot be run. {_GET_GENN}")
    return Installation(path, version)


def _preference(name: str) -> str | None:
    return brian2.prefs[name] if name in list(brian2.prefs) else None
