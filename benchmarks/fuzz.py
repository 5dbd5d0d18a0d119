"""Feeds the gate and our parsers damaged copies of the samples, and reports each traceback and each hang.

    python benchmarks/fuzz.py [CPU_SECONDS] [SEED]

Exits with status 1 if it found any, and keeps an input for each place in the folder that it names.
"""

import logging
import random
import re
import shutil
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from brian2 import um

from brian2wiring import GLIF3, NeuronModel, Spikes, SynapseTable, WiringError
from brian2wiring.support.quantities import parse_quantity
from skeletons import Skeleton, import_skeleton
from skeletons.journal import read_checkpoint

SAMPLES = Path(__file__).parents[1] / "tests" / "samples"
FAULTS = SAMPLES.parent / "formats" / "faults"
OTHERS_FILES = (
    *(
        "other-formats/w.mat",
        "other-formats/net.nml",
        "matrix-market/w.mtx",
        "count-header-unknown/edges.csv",
    ),
    *("edge-list-read-as-matrix/saved.txt", "pre-heading-over-columns/matrix.csv"),
)
HANG_SECONDS = 10
PIECES = [
    *"#;:,\n\r\t\"'\\()[]{}=<>*/-+. \0é",
    *(
        "**",
        "**9",
        "**999",
        "9" * 30,
        "1e999",
        "1e-400",
        "nan",
        "inf",
        "-1",
        "0",
        "1.5",
        "true",
        "[]",
        "{}",
        '""',
    ),
    *(
        "v",
        "w",
        "t",
        "xi",
        "N",
        "ms",
        "volt",
        "boolean",
        "exp(",
        "rand()",
        "clip(v)",
        "int()",
        " and ",
        "not ",
    ),
    *("(constant)", "(shared)", "lambda", "__import__", "\nx = x : 1\n", "\ndv/dt = 1 : 1\n"),
]
MODEL_TEXTS = ("equations", "threshold", "reset", "on_pre", "refractory", "weight_unit", "method")


class Hang(BaseException):
    """One input took more than `HANG_SECONDS` of CPU time."""


def raise_hang(*_: object) -> None:
    raise Hang


def damaged(content: bytes, rng: random.Random, binary: bool = False) -> bytes:
    """``content`` with one to three bytes changed, or words replaced, inserted, dropped or repeated."""
    parts = [bytes([byte]) for byte in content] if binary else re.findall(rb"\w+|\W", content)
    for _ in range(rng.randint(1, 3)):
        k, piece = rng.randrange(len(parts)), rng.choice(PIECES).encode()
        choices = [piece, piece, piece + parts[k], b"", parts[k] * rng.choice([2, 300]), rng.choice(parts)]
        parts[k] = rng.randbytes(1) if binary else rng.choice(choices)
    return b"".join(parts[: rng.randrange(len(parts))] if rng.random() < 0.05 else parts)


def targets(folder: Path) -> dict[str, tuple[bytes, Callable[[Path], object]]]:
    """For each name of a file, its sound content and its reader."""
    network = SynapseTable.load(SAMPLES / "network-1")
    shutil.copytree(SAMPLES / "network-1-counted", folder / "network")
    readers: dict[str, Callable[[Path], object]] = {
        "skeleton-1.toml": Skeleton.load,
        "spikes-1.csv": lambda path: Spikes.load(path, network.neurons),
        "checkpoint-1.npz": read_checkpoint,
        **dict.fromkeys(("edges-1.csv", "network-1.graphml", "network-1-counted.h5"), SynapseTable.load),
    }
    found = {name: ((SAMPLES / name).read_bytes(), read) for name, read in readers.items()}
    for file in (folder / "network").iterdir():
        found[f"network/{file.name}"] = file.read_bytes(), lambda path: SynapseTable.load(path.parent)
    found["totals.csv"] = b"pre;a;b;c\na;0;1,5;2\nb;3;0;\nc;1;1;0\nTotal;4;2,5;2\n", SynapseTable.load
    found["graph.gml"] = (
        b"graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 weight 2 ] ]",
        SynapseTable.load,
    )
    for name in OTHERS_FILES:
        found[Path(name).name] = (FAULTS / name).read_bytes(), SynapseTable.load
    found["graph.edges"] = b"a b {'weight': 2, 'sign': '-'}\nb c {}\n", SynapseTable.load
    circuit = shutil.copytree(FAULTS / "sonata-types-file-ignored", folder / "circuit")
    for name in ("circuit_config.json", "cell_table.csv", "link_table.csv"):
        found[f"circuit/{name}"] = (circuit / name).read_bytes(), lambda path: SynapseTable.load(path.parent)
    numbered = SynapseTable.load(FAULTS / "spike-files/net.csv").neurons
    others: dict[str, Callable[[Path], object]] = {
        "spike-files/sonata.csv": lambda path: Spikes.load(path, numbered),
        "other-formats/long.csv": lambda path: import_skeleton(path, FAULTS / "other-formats/types.csv", um),
        "placeholder-ids/cells.csv": lambda path: SynapseTable.load(
            FAULTS / "placeholder-ids/syn.csv", neurons=path
        ),
    }
    found |= {Path(name).name: ((FAULTS / name).read_bytes(), read) for name, read in others.items()}
    found["quantity"] = b"7.5e1 mV/ms**2", lambda path: parse_quantity(path.read_text(errors="replace"), "it")
    model = GLIF3.to_dict()
    for field in MODEL_TEXTS:
        found[field] = (
            model[field].encode(),
            lambda path: NeuronModel.from_dict(model | {path.name: path.read_text(errors="replace")}),
        )
    return found


def main(seconds: float = 180, seed: float = 0) -> int:
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGVTALRM, raise_hang)
    rng, folder = random.Random(seed), Path(tempfile.mkdtemp(prefix="brian2wiring-fuzz-"))
    chosen, outcomes, places = sorted(targets(folder).items()), Counter[str](), set()
    end = time.process_time() + seconds
    while time.process_time() < end:
        name, (content, read) = rng.choice(chosen)
        (path := folder / name).write_bytes(damaged(content, rng, name.endswith((".h5", ".npz", ".mat"))))
        signal.setitimer(signal.ITIMER_VIRTUAL, HANG_SECONDS)
        try:
            read(path)
            outcomes["accepted"] += 1
        except WiringError:
            outcomes["refused"] += 1
        except (Exception, Hang) as error:
            outcomes["failed"] += 1
            frames = traceback.extract_tb(error.__traceback__)
            ours = [
                frame
                for frame in frames
                if "site-packages" not in frame.filename and "/lib/" not in frame.filename
            ][-1]
            if (place := f"{type(error).__name__} at {Path(ours.filename).name}:{ours.lineno}") not in places:
                places.add(place)
                kept = shutil.copy(path, folder / f"failure-{len(places)}-{path.name}")
                print(f"{place}: {str(error)[:100]} ({kept})", flush=True)
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        path.write_bytes(content)
    print(f"{outcomes.total():,} inputs: {dict(outcomes)}")
    if not places:
        shutil.rmtree(folder)
    return bool(places)


if __name__ == "__main__":
    sys.exit(main(*map(float, sys.argv[1:])))
