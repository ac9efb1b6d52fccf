"""Reads a settings file."""

import codecs
import tomllib
from os import PathLike
from pathlib import Path

from eupnea.config.settings import Settings
from eupnea.config.validation import validate
from eupnea.errors import ConfigError


def load_settings(path: str | PathLike[str]) -> Settings:
    """The settings in a TOML file. Relative paths in it start from its folder."""
    path = Path(path)
    try:
        raw = path.read_bytes()
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        values = tomllib.loads(raw.decode("utf-16" if wide else "utf-8-sig"))
    except OSError as error:
        raise ConfigError(f"cannot read {path}: {error.strerror}") from error
    except UnicodeDecodeError as error:
        raise ConfigError(f"{path} is not UTF-8 text: save it as UTF-8") from error
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(f"{path} is not valid TOML: {error}") from error
    try:
        return validate(Settings, values, path.absolute().parent)
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None
