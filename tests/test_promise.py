"""A program written against a release keeps working: no name, argument, command or flag is lost or moves.

At a release, ``python tests/test_promise.py > tests/samples/interface-VERSION.json`` records its interface.
"""

import inspect
import json
from importlib import import_module
from pathlib import Path

import pytest
import typer

from brian2wiring_cli.main import app

PACKAGES = ("brian2wiring", "skeletons", "tasks", "cloning", "formal")
#: What the manual and the notebooks take from other modules.
FURTHER = (
    "brian2wiring.plots:plot_raster",
    "brian2wiring.formats.tabular:TextOptions",
    "skeletons.evolution.plots:plot_learning_curve",
    "tasks.patterns:TEMPLATES",
)
RELEASES = sorted(Path(__file__).with_name("samples").glob("interface-*.json"))


def arguments(value):
    """Each public argument's name, its position if it has one, and whether it is required."""
    try:
        parameters = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):
        return {}
    return {
        "*" * (each.kind is each.VAR_POSITIONAL) + "**" * (each.kind is each.VAR_KEYWORD) + each.name: [
            place if each.kind <= each.POSITIONAL_OR_KEYWORD else None,
            each.default is each.empty and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD),
        ]
        for place, each in enumerate(parameters)
        if not each.name.startswith("_")
    }


def members(cls):
    ours = [base for base in cls.__mro__ if base.__module__.partition(".")[0] in PACKAGES]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    return sorted(name for name in names if not name.startswith("_"))


def flags(command):
    positional = [each for each in command.params if each.param_type_name == "argument"]
    options = [each for each in command.params if each not in positional]
    return {f"argument {k + 1}": [k, each.required] for k, each in enumerate(positional)} | {
        flag: [None, each.required] for each in options for flag in (*each.opts, *each.secondary_opts)
    }


def interface():
    found = {}
    for path in [*(f"{p}:{name}" for p in PACKAGES for name in import_module(p).__all__), *FURTHER]:
        module, name = path.split(":")
        value = getattr(import_module(module), name)
        found[path] = arguments(value)
        for member in members(value) if inspect.isclass(value) else ():
            found[f"{path}.{member}"] = arguments(getattr(value, member, None))
    commands = typer.main.get_command(app).commands
    return found | {f"command {name}": flags(command) for name, command in commands.items()}


def breaches(released, current):
    for name, old in released.items():
        if (new := current.get(name)) is None:
            yield f"{name} is lost"
            continue
        for argument, (place, _) in old.items():
            if argument not in new:
                yield f"{name} has lost {argument}"
            elif place not in (None, new[argument][0]):
                yield f"{name} has moved {argument}"
        for argument, (_, required) in new.items():
            if required and not old.get(argument, [None, False])[1]:
                yield f"{name} now requires {argument}"


def test_nothing_that_was_released_is_lost_or_has_moved():
    assert RELEASES
    current = interface()
    assert [each for path in RELEASES for each in breaches(json.loads(path.read_text()), current)] == []


@pytest.mark.parametrize(
    ("changed", "breach"),
    [
        (lambda a, b=1, c=2: 0, []),
        (lambda a: 0, ["f has lost b"]),
        (lambda a, *, b=1: 0, ["f has moved b"]),
        (lambda a, b: 0, ["f now requires b"]),
    ],
)
def test_each_kind_of_breach_is_found(changed, breach):
    assert list(breaches({"f": arguments(lambda a, b=1: 0)}, {"f": arguments(changed)})) == breach


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in interface().items())
    print("{\n" + ",\n".join(lines) + "\n}")
