"""Writes settings files so that nothing in them is lost."""

import codecs
import os
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit

from eupnea.errors import ConfigError

_ENCODINGS = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
_BOM = "\ufeff"


def toml_pair(key: str, value: object) -> str:
    """Format `key = value` as one line of TOML, with a dictionary as an inline table."""
    if isinstance(value, dict):
        return f"{key} = {{ {', '.join(toml_pair(*pair) for pair in value.items())} }}"
    return tomlkit.dumps({key: value}).strip()


def create(path: Path, text: str, overwrite: bool) -> None:
    """Write a new settings file. An existing one is replaced only with `overwrite`."""
    try:
        if overwrite and path.is_file():
            _replace(path, text.encode())
        else:
            with path.open("x", encoding="utf-8") as file:
                file.write(text)
    except OSError as error:
        raise ConfigError(f"cannot write {path}: {error.strerror}") from error


def set_device_keys(path: Path, bed: int, device: int, values: Mapping[str, object]) -> None:
    """Change one device's table. Comments, layout, encoding and line ends stay as they are."""
    try:
        raw = path.read_bytes()
        encoding = _ENCODINGS.get(raw[:2], "utf-8")
        text = raw.decode(encoding)
        document: Any = tomlkit.parse(text.removeprefix(_BOM).replace("\r\n", "\n"))
        devices = document[_as_typed(document, "beds")][bed]
        table = devices[_as_typed(devices, "devices")][device]
        for key, value in values.items():
            _set(table, _as_typed(table, key), value)
        changed = tomlkit.dumps(document).replace("\n", "\r\n" if "\r\n" in text else "\n")
        _replace(path, (_BOM * text.startswith(_BOM) + changed).encode(encoding))
    except OSError as error:
        raise ConfigError(f"cannot write {path}: {error.strerror}") from error
    except (ValueError, LookupError) as error:  # loading forgives more than editing can
        pairs = ", ".join(toml_pair(*pair) for pair in values.items())
        raise ConfigError(f"{path} is not strict TOML, so set these by hand: {pairs}") from error


def _as_typed(table: Any, key: str) -> str:
    return next((str(typed) for typed in table if typed.lower() == key), key)


def _set(table: Any, key: str, value: object) -> None:
    if key in table or not isinstance(table, tomlkit.items.Table):
        table[key] = value
        return
    # To tomlkit, the comments above the next table are the end of this one. Stay before them.
    body = table.value.body
    tail: list[Any] = []
    while body and body[-1][0] is None:
        tail.insert(0, body.pop())
    table[key] = value
    body += tail


def _replace(path: Path, data: bytes) -> None:
    """Replace a file's contents at once, so that a full disk or a power cut leaves the old ones."""
    path = path.resolve()
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        draft = Path(folder, path.name)
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        shutil.copymode(path, draft)
        if os.geteuid() == 0:  # after sudo, the daemon's user must still be able to read it
            os.chown(draft, path.stat().st_uid, path.stat().st_gid)
        draft.replace(path)
