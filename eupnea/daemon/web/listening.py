"""The dashboard's port and certificate."""

import errno
import os
import socket
import ssl

from eupnea.config.network import WebSettings
from eupnea.errors import ConfigError


def listen(settings: WebSettings) -> socket.socket:
    """A listening socket at the dashboard's address. Failure raises `ConfigError`."""
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        return socket.create_server((settings.host, settings.port), family=family)
    except OSError as error:
        cause = os.strerror(errno.EADDRINUSE) if error.errno == errno.EADDRINUSE else error.strerror
        raise ConfigError(f"web: cannot listen on {settings.listen}: {cause}") from error


def https_context(settings: WebSettings) -> ssl.SSLContext | None:
    """The TLS context, or None without a certificate. A bad file raises `ConfigError`."""
    if settings.cert_file is None:
        return None
    cert, key = settings.cert_file, settings.key_file or settings.cert_file

    def refuse_password() -> str:
        raise ConfigError(f"web: the key in {key} has a password: give one without")

    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        for path, mark in (cert, "CERTIFICATE"), (key, "PRIVATE KEY"):
            if f"{mark}-----".encode() not in path.read_bytes():
                raise ConfigError(f"web: {path} holds no {mark.lower()} in PEM format")
        context.load_cert_chain(cert, key, refuse_password)
    except ssl.SSLError as error:
        raise ConfigError(
            f"web: the key in {key} does not fit the certificate in {cert}, or one is damaged"
        ) from error
    except OSError as error:
        raise ConfigError(f"web: cannot read {error.filename}: {error.strerror}") from error
    return context
