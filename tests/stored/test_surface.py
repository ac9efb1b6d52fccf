"""A program or script that was written against an earlier release still finds its names."""

import inspect
import json
import re
from enum import Enum
from pathlib import Path
from pkgutil import resolve_name

import pytest
import typer.main

from eupnea.cli.app import app
from tests.stored.surface import callables, exported, features, parameters, signature, signatures

RELEASED = json.loads((Path(__file__).parent / "signatures-1.json").read_text())
IN_THE_RELEASED_MANUAL = (
    "eupnea.errors:DeviceError",
    "eupnea.dsp.rhythm:Rhythm",
    "eupnea.monitor.clues:CLUES",
    "eupnea.training.jobs:RECIPES",
    "eupnea.training.recipe:Job",
    "eupnea.training.recipe:Trained",
)


def members(thing):
    """A function's parameters, an enumeration's values, or a class's parameters and methods."""
    if isinstance(thing, type) and issubclass(thing, Enum):
        return [member.value for member in thing]
    if isinstance(thing, type) and issubclass(thing, Exception):
        return []
    thing = inspect.unwrap(thing)
    if not (inspect.isfunction(thing) or inspect.isclass(thing)):
        return []
    own = [name for name in vars(thing) if not name.startswith(("_", "model_"))]
    return sorted({*inspect.signature(thing).parameters, *own} - {"args", "kwargs"})


def commands(group, words="eupnea"):
    yield words, [name for option in group.params for name in option.opts if name[0] == "-"]
    for name, command in getattr(group, "commands", {}).items():
        yield from commands(command, f"{words} {name}")


def surface():
    names = {name: members(thing) for name, thing in exported().items()}
    return names | dict(commands(typer.main.get_command(app)))


def test_nothing_that_was_released_is_gone():
    released = json.loads((Path(__file__).parent / "1" / "surface.json").read_text())
    now = surface()
    assert [name for name in released if name not in now] == []
    assert [(name, m) for name, old in released.items() for m in old if m not in now[name]] == []


def broken_calls(old, new):
    """The parameters with which a call that fitted the signature `old` could now go wrong."""
    positional = [p.rstrip("=") for p in new if not p.startswith("*")]
    optional = {p.strip("*/="): p.endswith("=") for p in new}
    broken = []
    for place, parameter in enumerate(old):
        name = parameter.strip("*/=")
        if parameter.startswith("*"):
            fits = name in optional and f"/{name}" not in positional
        else:
            fits = positional[place : place + 1] in ([name], [parameter.rstrip("=")])
        if not fits or (parameter.endswith("=") and not optional[name]):
            broken.append(name)
    released = {p.strip("*/=") for p in old}
    return broken + [name for name in optional if name not in released and not optional[name]]


def test_every_released_call_still_fits():
    now = signatures()
    assert [name for name in RELEASED["signatures"] if name not in now] == []
    broken = {name: broken_calls(old, now[name]) for name, old in RELEASED["signatures"].items()}
    assert {name: found for name, found in broken.items() if found} == {}


@pytest.mark.parametrize(
    ("changed", "broken"),
    [
        (lambda a, b=0, d=0, c=0, *, e=0: 0, []),
        (lambda b, a=0, *, c=0: 0, ["a", "b"]),
        (lambda a, *, b=0, c=0: 0, ["b"]),
        (lambda a, /, b=0, *, c=0: 0, ["a"]),
        (lambda a, d=0, b=0, *, c=0: 0, ["b"]),
        (lambda a, b, *, c=0: 0, ["b"]),
        (lambda a, b=0, *, see=0: 0, ["c"]),
        (lambda a, b=0, *, c=0, d: 0, ["d"]),
    ],
)
def test_a_change_that_would_break_a_call_is_noticed(changed, broken):
    assert broken_calls(signature(lambda a, b=0, *, c=0: 0), signature(changed)) == broken


def test_every_released_feature_keeps_its_name():
    now = features()
    released = RELEASED["features"].items()
    assert [(table, n) for table, names in released for n in names if n not in now[table]] == []


@pytest.mark.parametrize("name", IN_THE_RELEASED_MANUAL)
def test_what_the_released_manual_names_is_still_there(name):
    assert resolve_name(name) is not None


def test_every_public_docstring_names_its_parameters():
    lacking = {}
    for name, thing in callables(exported()):
        # A class does not inherit its docstring; a method that overrides another does.
        text = (thing.__doc__ if inspect.isclass(thing) else inspect.getdoc(thing)) or ""
        if inspect.isclass(thing) and text.startswith(f"{thing.__name__}("):
            text = ""  # made up by dataclasses
        unnamed = [p.name for p in parameters(thing) if not re.search(rf"\b{p.name}:", text)]
        if unnamed or not text:
            lacking[name] = unnamed or "a docstring"
    assert lacking == {}
