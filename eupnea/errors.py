"""Errors that a user can cause, and fix."""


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
