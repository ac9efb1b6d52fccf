"""Secrets, and the line between this machine and the network."""

import ipaddress
import os
from pathlib import Path
from typing import Any


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host in ("localhost", "lo")


def with_secret(values: Any, key: str, folder: Path | None) -> Any:
    """A table's `values`, with `key` read from `<key>_file` or `<key>_env` if one is given."""
    if not isinstance(values, dict):
        return values
    given = [name for name in (key, f"{key}_file", f"{key}_env") if values.get(name) is not None]
    if len(given) > 1:
        raise ValueError(f"give only one of {' and '.join(given)}")
    if given in ([], [key]):
        return values
    source = str(values[given[0]])
    if given[0].endswith("_env"):
        secret, where = os.environ.get(source, ""), f"the environment variable {source}"
    else:
        # Variables let a systemd credential be named: $CREDENTIALS_DIRECTORY/token
        path = (folder or Path()) / Path(os.path.expandvars(source)).expanduser()
        secret, where = read_secret(path), str(path)
    if not secret:
        raise ValueError(f"{given[0]}: {where} is empty or not set")
    return values | {key: secret}


def read_secret(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig").strip("\r\n")
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise ValueError(f"{path} is not UTF-8 text") from None
