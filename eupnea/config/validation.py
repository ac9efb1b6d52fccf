"""Checks settings against their types, and says in plain words what is wrong."""

import difflib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    ValidationInfo,
)

from eupnea.errors import ConfigError


class Section(BaseModel):
    """A table of settings. An unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)


S = TypeVar("S", bound=Section)


def _beside_settings(path: Path, info: ValidationInfo) -> Path:
    try:
        return Path(info.context or "") / path.expanduser()
    except RuntimeError:
        raise ValueError(f"there is no home folder for {path.parts[0]!r}") from None


def _is_path(value: object) -> object:
    if not isinstance(value, str | Path) or value == "" or "\0" in str(value):
        raise ValueError("it must be a path, in quotes")
    return value


LocalPath = Annotated[Path, BeforeValidator(_is_path), AfterValidator(_beside_settings)]
"""A path that, unless absolute, starts from the folder of the settings file."""


def validate(section: type[S], values: Mapping[str, Any], folder: Path, where: str = "") -> S:
    """`values` as a `section`. `where` is the table's place in the file, for messages."""
    try:
        return section.model_validate(values, context=folder)
    except ValidationError as error:
        # A misspelt key is also reported as a missing one; the misspelling is the cause.
        problem = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        raise ConfigError(_explain(section, problem, where)) from None


def nearest(word: str, known: list[str]) -> str:
    """Words that suggest what was meant by `word`."""
    close = difflib.get_close_matches(word.lower(), known, n=1, cutoff=0.5)
    return f"did you mean {close[0]!r}?" if close else f"expected one of {', '.join(known)}"


def _explain(section: type[Section], problem: Mapping[str, Any], where: str) -> str:
    place = problem["loc"]
    *parents, key = place or ("",)
    table = _dotted(where, parents) or "the top level"
    if problem["type"] == "extra_forbidden":
        return f"unknown key {key!r} in {table}: {nearest(key, _keys(section, parents))}"
    if problem["type"] == "missing":
        close = difflib.get_close_matches(key, list(problem["input"]), n=1, cutoff=0.7)
        hint = f": is {close[0]!r} a misspelling of it?" if close else ""
        return f"the key {key!r} is missing from {table}{hint}"
    reason = problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "model_type":
        reason = "it must be a table"
    elif problem["type"] == "list_type" and isinstance(problem["input"], dict):
        header = ".".join(step for step in place if isinstance(step, str))
        reason = f"write its header in double brackets, as [[{header}]]"
    return ": ".join(filter(None, (_dotted(where, place), reason[0].lower() + reason[1:])))


def _dotted(where: str, place: list[str | int]) -> str:
    steps = (f"[{step}]" if isinstance(step, int) else f".{step}" for step in place)
    return (where + "".join(steps)).lstrip(".")


def _keys(section: type[Section], place: list[str | int]) -> list[str]:
    for step in place:
        if isinstance(step, str):
            annotation = section.model_fields[step].annotation
            inner = (annotation, *get_args(annotation))
            section = next(t for t in inner if isinstance(t, type) and issubclass(t, Section))
    return list(section.model_fields)
