"""Joins a CUDA project's source files into one.

nvcc spends some fifteen seconds on Thrust's headers for every file, and brian2cuda writes about forty.
"""

import re
from pathlib import Path

_AFTER = "after_run_"
_INCLUDE = re.compile(r"^[ \t]*#include.*$", re.MULTILINE)
_MACRO = re.compile(r"^[ \t]*#define\s+(\w+)", re.MULTILINE)
_ENTRY = re.compile(r"^void (_(?:before_run|run|after_run|debugmsg)_\w+)\(\)\s*\{", re.MULTILINE)


def join_sources(folder: Path) -> None:
    """Write joined.cu, and leave the files that it is made from, and brian2cuda's makefile, as they are.

    Code objects define helpers and macros of the same names. Each therefore gets a namespace, from which
    only the functions that the network calls lead out, and its macros end with it.
    """
    includes: list[str] = []
    bodies = []
    # What runs after a code object calls that object's kernels, so it follows, in the same namespace.
    for path in sorted(folder.glob("code_objects/*.cu"), key=lambda p: (p.stem.startswith(_AFTER), p.stem)):
        source, space = path.read_text(), f"in_{path.stem.removeprefix(_AFTER)}"
        includes += [line.strip() for line in _INCLUDE.findall(source)]
        bodies += [f"// {path.name}\nnamespace {space} {{", _INCLUDE.sub("", source), "}"]
        bodies += [f"#undef {name}" for name in dict.fromkeys(_MACRO.findall(source))]
        bodies += [f"void {name}() {{ {space}::{name}(); }}" for name in _ENTRY.findall(source)]
    others = [f'#include "{path.name}"' for path in sorted(folder.glob("*.cu"))]
    (folder / "joined.cu").write_text("\n".join([*dict.fromkeys(includes), *bodies, *others, ""]))
