"""A program or script that was written against an earlier release still finds its names."""

import inspect
import json
from enum import Enum
from importlib import import_module
from pathlib import Path

import typer.main

from eupnea import EupneaError
from eupnea.cli.app import app

PUBLIC = (
    "",
    ".config",
    ".daemon",
    ".devices",
    ".devices.simulator",
    ".dsp",
    ".models",
    ".monitor",
    ".recordings",
    ".screening",
)


def members(thing):
    """A function's parameters, an enumeration's values, or a class's parameters and methods."""
    if isinstance(thing, type) and issubclass(thing, Enum):
        return [member.value for member in thing]
    thing = inspect.unwrap(thing)
    if not (inspect.isfunction(thing) or inspect.isclass(thing)) or thing is EupneaError:
        return []
    own = [name for name in vars(thing) if not name.startswith(("_", "model_"))]
    return sorted({*inspect.signature(thing).parameters, *own} - {"args", "kwargs"})


def commands(group, words="eupnea"):
    yield words, [name for option in group.params for name in option.opts if name[0] == "-"]
    for name, command in getattr(group, "commands", {}).items():
        yield from commands(command, f"{words} {name}")


def surface():
    packages = [import_module(f"eupnea{name}") for name in PUBLIC]
    names = {f"{p.__name__}.{n}": members(getattr(p, n)) for p in packages for n in p.__all__}
    return names | dict(commands(typer.main.get_command(app)))


def test_nothing_that_was_released_is_gone():
    released = json.loads((Path(__file__).parent / "1" / "surface.json").read_text())
    now = surface()
    assert [name for name in released if name not in now] == []
    assert [(name, m) for name, old in released.items() for m in old if m not in now[name]] == []
