"""Secrets, and the line between this machine and the network."""

import codecs
import ipaddress
import os
import re
from pathlib import Path
from typing import Any


def is_loopback(host: str) -> bool:
    """Whether `host`, a name or an address, can be reached only from this machine."""
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"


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
        if not re.fullmatch(r"[A-Za-z_]\w*", source):  # it may be the secret itself
            raise ValueError(f"{given[0]} must be the name of an environment variable")
        secret, where = os.environ.get(source, ""), f"the environment variable {source}"
    else:
        path = (folder or Path()) / _expanded(source)
        secret, where = read_secret(path), str(path)
    if not secret:
        raise ValueError(f"{given[0]}: {where} is empty or not set")
    return values | {key: secret}


def _expanded(path: str) -> str:
    """`path` with ~ and variables filled in, as in systemd's $CREDENTIALS_DIRECTORY/token."""
    path = os.path.expandvars(path)
    if path.startswith("$"):
        raise ValueError(f"cannot read {path}: {path.partition('/')[0]} is not set")
    return os.path.expanduser(path)  # noqa: PTH111 (pathlib's fails where there is no home)


def read_secret(path: Path) -> str:
    """The text of a UTF-8 or UTF-16 file, without line ends around it. Raises `ValueError`."""
    try:
        raw = path.read_bytes()
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return raw.decode("utf-16" if wide else "utf-8-sig").strip("\r\n")
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise ValueError(f"{path} is not UTF-8 text") from None
