"""`eupnea keygen`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from eupnea.errors import EupneaError


def keygen(file: Annotated[Path, typer.Argument(help="A new file for the secret key.")]) -> None:
    """Make a CURVE key pair for ZeroMQ beyond this machine, and print the public key."""
    import zmq

    public_key, secret_key = zmq.curve_keypair()
    try:
        with os.fdopen(os.open(file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as out:
            out.write(secret_key + b"\n")
    except OSError as error:
        raise EupneaError(f"cannot write {file}: {error.strerror}") from error
    print(public_key.decode())
