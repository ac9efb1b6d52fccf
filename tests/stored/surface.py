"""Describes the public surface of whichever eupnea is first on the path.

Run as a script against a release, it prints what `test_surface.py` compares later code with.
"""

import inspect
import json
from enum import Enum
from importlib import import_module
from pkgutil import resolve_name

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


def exported():
    """Everything in a public `__all__`, by its dotted name."""
    packages = [import_module(f"eupnea{name}") for name in PUBLIC]
    return {f"{p.__name__}.{n}": getattr(p, n) for p in packages for n in p.__all__}


def callables(things):
    """The functions and classes among `things`, and those classes' public methods."""
    for name, thing in things.items():
        thing = inspect.unwrap(thing)
        if inspect.isfunction(thing):
            yield name, thing
        elif inspect.isclass(thing):
            yield name, thing
            for attribute, method in inspect.getmembers(thing, inspect.isroutine):
                is_ours = (getattr(method, "__module__", None) or "").startswith("eupnea")
                if is_ours and not attribute.startswith(("_", "model_")):
                    yield f"{name}.{attribute}", method


def parameters(thing):
    """What a caller can pass. Enumerations and errors take only what Python gives them."""
    if inspect.isclass(thing) and issubclass(thing, Enum | Exception):
        return []
    found = inspect.signature(thing).parameters.values()
    return [p for p in found if p.name != "self" and p.name not in ("args", "kwargs")]


def signature(thing):
    """In order: `name` is positional or named, `*name` only named; a last `=` marks a default."""
    marks = {"KEYWORD_ONLY": "*", "POSITIONAL_ONLY": "/"}
    return [
        marks.get(p.kind.name, "") + p.name + "=" * (p.default is not p.empty)
        for p in parameters(thing)
        if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]


def signatures():
    return {name: signature(thing) for name, thing in callables(exported())}


def features():
    """The field names that programs read from an update, and that users' models take as inputs."""
    update = resolve_name("eupnea:Monitor")({"flow": 25}).push([])
    return {
        "frames": list(update.frames.dtype.names),
        "beats": list(update.beats.dtype.names),
        "minutes": list(update.minutes.dtype.names),
        "model inputs without airflow": list(resolve_name("eupnea.monitor.clues:CLUES").names),
    }


if __name__ == "__main__":
    parts = []
    for title, rows in ("signatures", signatures()), ("features", features()):
        lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(row)}" for name, row in rows.items())
        parts.append(f'"{title}": {{\n{lines}\n}}')
    print("{" + ",\n".join(parts) + "}")
