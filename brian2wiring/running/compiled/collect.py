"""Turns the results of this project's program into spikes.csv. It needs only Python 3.

brian2wiring copies this file into each project that it writes.
"""

import json
import os
from array import array
from pathlib import Path


def read(path: Path, code: str) -> array:
    """The numbers in one of Brian2's binary files."""
    return array(code, path.read_bytes())


def collect(folder: Path) -> int:
    """Write spikes.csv, in order of network, trial and time, and return the number of spikes."""
    project = json.loads((folder / "project.json").read_text(encoding="utf-8"))
    recorded = [
        (copies["network"], trial, place, name)
        for copies in project["copies"]
        for trial in range(*copies["trials"])
        for place, name in enumerate(copies["neurons"])
    ]
    spikes = []
    for monitor in project["monitors"]:
        places = read(folder / monitor["places"], "i")
        for i, seconds in zip(read(folder / monitor["i"], "i"), read(folder / monitor["t"], "d")):  # noqa: B905
            if places[i] >= 0:
                network, trial, place, name = recorded[places[i]]
                spikes.append((network, trial, round(seconds * 1e3, 9), place, name))
    columns = ["neuron", "time_ms"]
    columns += ["trial"] if any(copies["trials"][1] > 1 for copies in project["copies"]) else []
    columns += ["network"] if any(copies["network"] for copies in project["copies"]) else []
    with open(folder / "spikes.partial", "w", newline="", encoding="utf-8") as file:
        file.write(",".join(columns) + "\n")
        for network, trial, time_ms, _, name in sorted(spikes):
            # project.json holds each name as a CSV cell already.
            row = {"neuron": name, "time_ms": time_ms, "trial": trial, "network": network}
            file.write(",".join(str(row[column]) for column in columns) + "\n")
    os.replace(folder / "spikes.partial", folder / "spikes.csv")
    return len(spikes)


if __name__ == "__main__":
    print(f"{collect(Path(__file__).parent):,} spikes are in spikes.csv.")
