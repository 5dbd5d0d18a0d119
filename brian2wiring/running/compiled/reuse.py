"""Keeps the programs of the standalone device, so that a model is compiled once.

Brian2 writes the numbers of synapses and input spikes, the seed and the duration into its source code. They
are moved to files that the program reads, after which new wiring or input leaves the code as it was.

Brian2 has no hook for this: its ``run_args`` change values, but no size. So this module alone edits its C++.
A number that the patterns miss only costs another build, and ``tests/devices/test_projects.py`` then fails.
"""

import hashlib
import os
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from llvmlite import binding

from brian2wiring.errors import InputError
from brian2wiring.support.atomic import atomic_file
from brian2wiring.support.disk_cache import cache_folder, intact_content, with_checksum

_MOST_PROGRAMS = 64
_FILES_WITH_NUMBERS = ("main.cpp", "objects.cpp", "code_objects/*_create_array_codeobject*.cpp")
_SOURCES = ("*.cpp", "*.c", "*.h", "makefile", "run.sh")
# What comes before a size or a seed, and before a value or a duration.
_WHOLE = r"const (?:int|size_t) _num\w+ = |new \w+\[|\bi ?< ?|\.resize\(|seed\(|, (?=\d+\*sizeof)"
_REAL = r"\] = (?=[-\d.e+]+;)|network\.run\("
_NUMBER = re.compile(rf"(?:(?P<whole>{_WHOLE})|(?P<real>{_REAL}))(?P<number>-?\d[\d.]*(?:e[-+]?\d+)?)L?")
_READER = """\
#include <fstream>
#include <iterator>
#include <vector>
static std::ifstream _file_of_numbers("{}");
static const std::vector<double> _numbers{{std::istream_iterator<double>(_file_of_numbers), {{}}}};
"""


def build_or_reuse(folder: Path, compiler: str, build: Callable[[], None]) -> None:
    """Give a project its program ``main``: the one that was built for the same code, or else a new one.

    The source code in ``folder`` is changed. ``compiler`` is any text that tells the compiler from others.
    """
    for path in (path for pattern in _FILES_WITH_NUMBERS for path in folder.glob(pattern)):
        _move_numbers(path, folder)
    cache = cache_folder("programs")
    kept = cache / _fingerprint(folder, compiler)
    if program := intact_content(kept):
        (folder / "main").write_bytes(program)
        (folder / "main").chmod(0o700)
        with suppress(OSError):
            os.utime(kept)
    else:
        build()
        # A cache that cannot be written costs only time.
        with suppress(OSError, InputError):
            _keep(folder / "main", kept)


def _move_numbers(source: Path, folder: Path) -> None:
    """Make a source file read its numbers from a file beside it."""
    numbers: list[str] = []

    def moved(found: re.Match[str]) -> str:
        numbers.append(found["number"])
        before = f"{found['whole']}(long)" if found["whole"] else found["real"]
        return f"{before}_numbers[{len(numbers) - 1}]"

    text, listed = _NUMBER.sub(moved, source.read_text()), source.with_suffix(".numbers")
    listed.write_text("\n".join(numbers))
    source.write_text(_READER.format(listed.relative_to(folder).as_posix()) + text)


def _fingerprint(folder: Path, compiler: str) -> str:
    """A hash of all that decides the program. It is built for this processor, and a cache may be shared."""
    digest = hashlib.sha256(f"{compiler} {binding.get_host_cpu_name()}".encode())
    with suppress(RuntimeError):
        digest.update(binding.get_host_cpu_features().flatten().encode())
    for path in sorted(path for pattern in _SOURCES for path in folder.rglob(pattern)):
        digest.update(f"\0{path.relative_to(folder)}\0".encode() + path.read_bytes())
    return digest.hexdigest()[:32]


def _keep(program: Path, kept: Path) -> None:
    """Put a program into the cache, and remove those that have been unused for longest."""
    with atomic_file(kept) as scratch:
        scratch.write_bytes(with_checksum(program.read_bytes()))
    programs = sorted(kept.parent.glob("[0-9a-f]" * len(kept.name)), key=lambda path: path.stat().st_mtime)
    for old in programs[:-_MOST_PROGRAMS]:
        old.unlink()
