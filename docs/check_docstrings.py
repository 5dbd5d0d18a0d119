"""Has numpydoc check the docstrings of the public names: a part of ``make lint``.

Public is what a package's ``__all__`` lists, with the methods of those classes. Internal functions need no
sections.
"""

import inspect
import re
import sys
from collections.abc import Iterator
from dataclasses import is_dataclass
from importlib import import_module
from typing import Protocol

from numpydoc.validate import validate

PACKAGES = ("brian2wiring", "skeletons", "tasks", "cloning", "formal")
#: What the manual and the notebooks take from other modules.
FURTHER = ("brian2wiring.plots.plot_raster", "brian2wiring.formats.tabular.TextOptions")
#: A missing docstring, an argument that is not listed, and one that has no description.
CHECKS = ("GL08", "PR01", "PR07")
PRIVATE_ARGUMENTS = re.compile(r"Parameters \{('_\w+',? ?)+\} not documented")


def own_methods(cls: type) -> Iterator[str]:
    """The public methods of a class, each where it is first defined: an override needs no second account."""
    ours = [base for base in cls.__mro__ if base.__module__.partition(".")[0] in PACKAGES]
    first = {name: base for base in ours for name in vars(base) if not name.startswith("_")}
    for name, base in first.items():
        if inspect.isroutine(getattr(base, name)) or isinstance(vars(base)[name], property):
            yield f"{base.__module__}.{base.__qualname__}.{name}"


def is_record(cls: type) -> bool:
    """Whether a class has no constructor written by hand, and so may describe its fields as attributes."""
    generated = is_dataclass(cls) or issubclass(cls, tuple) or Protocol in cls.__bases__
    return generated and bool(cls.__doc__) and "Parameters\n" not in cls.__doc__


def public_names() -> Iterator[str]:
    listed = [f"{package}.{name}" for package in PACKAGES for name in import_module(package).__all__]
    for path in (*listed, *FURTHER):
        module, _, name = path.rpartition(".")
        value = getattr(import_module(module), name)
        if inspect.isroutine(value) or (inspect.isclass(value) and not is_record(value)):
            yield path
        if inspect.isclass(value):
            yield from own_methods(value)


def main() -> int:
    faults = [
        f"{name}: {code} {message}"
        for name in sorted(set(public_names()))
        for code, message in validate(name)["errors"]
        if code in CHECKS and not PRIVATE_ARGUMENTS.match(message)
    ]
    print("\n".join(faults) or "The docstrings of all public names are complete.")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
