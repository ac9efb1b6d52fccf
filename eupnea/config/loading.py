"""Reads a settings file, also as word processors and Windows editors save it."""

import codecs
import re
import tomllib
import unicodedata
from os import PathLike
from pathlib import Path
from typing import Any

from eupnea.config.settings import Settings
from eupnea.config.validation import validate
from eupnea.errors import ConfigError

LARGEST_BYTES = 1_000_000
WORD_KEYS = ("profile", "driver", "channels", "format", "protocol")
"""Keys whose values may be in any letter case. Names, paths and passwords are kept as typed."""

_NUMBER_KEY = re.compile(
    r".*_(hz|s|ms|bpm|gb|days|percent|rule)|.+spo2.*|spo2.+|volume|speed|gain|zero"
)
_DECIMAL_COMMA = r"(?![+-]?[1-9]\d{0,2},\d{3}\b)([+-]?\d+),(\d+)"  # 1,000 could be either
_TOKEN = re.compile(
    r"""(?P<text>"{3}[\s\S]*?"{3}|'{3}[\s\S]*?'{3}|"(?:[^"\\\n]|\\.)*"|'[^'\n]*')"""
    r"""|["\u201c-\u201f\xab](?P<double>[^"\n]*?)["\u201c-\u201f\xbb](?=\s*(?:[,\]}#=]|$))"""
    r"|['\u2018-\u201b](?P<single>[^'\n]*?)['\u2018-\u201b](?=\s*(?:[,\]}#=]|$))"
    r"|(?P<comment>#.*|^```.*)"
    rf"|(?P<comma>=[^\S\n]*{_DECIMAL_COMMA})(?=[^\S\n]*(?:#|$))"
    r"|(?P<bare>\b(?i:true|false)\b|[^\x00-\x7f])",
    re.MULTILINE,
)
_UNDECODED = re.compile("[\udc80-\udcff]")


def load_settings(path: str | PathLike[str]) -> Settings:
    """Read and check the settings in a TOML file.

    Args:
        path: The file. Relative paths in it start from its folder.

    Raises:
        ConfigError: It cannot be read or used; the message names the key at fault.
    """
    path = Path(path)
    try:
        with path.open("rb") as file:
            raw = file.read(LARGEST_BYTES + 1)
        if len(raw) > LARGEST_BYTES:
            raise ConfigError("it is over 1 MB, and so no settings file")
        values = _tidied(tomllib.loads(_as_toml(raw)))
        return validate(Settings, values, path.absolute().parent)
    except OSError as error:
        raise ConfigError(f"cannot read {path}: {error.strerror}") from error
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ConfigError(f"{path} is not valid TOML: {error}") from error
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None


def _as_toml(raw: bytes) -> str:
    """A file's bytes as TOML text, with curly quotes, decimal commas and the like repaired.

    Each line keeps its number, and text in proper quotes is never changed.
    """
    encoding = "utf-8"
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in raw[:2]:
        encoding = "utf-16-le" if raw[0] else "utf-16-be"
    try:
        text = raw.decode(encoding, "surrogateescape" if encoding == "utf-8" else "strict")
    except UnicodeDecodeError:
        raise ConfigError("it is not UTF-8 text: save it as UTF-8") from None
    text = _TOKEN.sub(_repaired, re.sub("\r\n?", "\n", text))
    # A code page cannot be told from a few letters, and a wrong guess would rename a bed.
    if undecoded := _UNDECODED.search(text):
        line = text.count("\n", 0, undecoded.start()) + 1
        raise ConfigError(f"line {line} is not UTF-8 text: save the file as UTF-8")
    return text


def _repaired(token: re.Match[str]) -> str:
    match token.lastgroup:
        case "double":
            return f'"{token["double"]}"'
        case "single":
            return f"'{token['single']}'"
        case "comment":
            return ""
        case "comma":
            return _narrow(token[0]).replace(",", ".")
        case "bare":
            return _narrow(token[0]).lower().strip("\ufeff\u200b").replace("\u2212", "-")
    return token[0]


def _tidied(value: Any, key: str = "") -> Any:
    """Keys and our own words in lower case, and numbers in quotes with a decimal point."""
    if isinstance(value, dict):
        # A BITalino's inputs are named as on the board: A1 to A6.
        keys = [name.strip().upper() if key == "inputs" else name.strip().lower() for name in value]
        if repeated := [name for name in keys if keys.count(name) > 1]:
            raise ConfigError(f"the key {repeated[0]!r} is given twice, in different letter case")
        return {k: _tidied(item, k) for k, item in zip(keys, value.values(), strict=True)}
    if isinstance(value, list):
        return [_tidied(item, key) for item in value]
    if not isinstance(value, str):
        return value
    if key in WORD_KEYS or re.fullmatch(r"A?\d", key):
        word = _narrow(value).strip().lower()
        return int(word) if key == "format" and re.fullmatch(r"\d{1,3}", word) else word
    if _NUMBER_KEY.fullmatch(key):
        number = re.sub(f"^{_DECIMAL_COMMA}$", r"\1.\2", _narrow(value).strip())
        return int(number) if re.fullmatch(r"\d{1,9}", number) else number
    return unicodedata.normalize("NFC", value) if key == "name" else value


def _narrow(text: str) -> str:
    """Full-width letters and no-break spaces as plain ones."""
    return unicodedata.normalize("NFKC", text)
