"""Errors that a user can cause, and fix."""

from collections.abc import Iterator
from contextlib import contextmanager


class EupneaError(Exception):
    """Bad input or settings. The message names the cause; the commands exit with status 2."""


class ConfigError(EupneaError):
    """The settings cannot be used."""


class RecordingError(EupneaError):
    """A recording cannot be read or scored."""


class DeviceError(EupneaError):
    """A device cannot be read. The daemon shows the message, and tries again."""


class ModelError(EupneaError):
    """A model file cannot be used."""


class SignalError(EupneaError, ValueError):
    """Samples or their description make no sense for the job."""


@contextmanager
def needing_extra(extra: str, job: str) -> Iterator[None]:
    """Turn a missing optional package into an error that names the command to install it."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise EupneaError(f"{job} needs {error.name}: pip install 'eupnea[{extra}]'") from error
