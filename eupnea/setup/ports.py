"""The serial ports of this computer, by names that last, and whether they can be opened."""

import grp
import os
import stat
from dataclasses import dataclass
from pathlib import Path

from serial.tools import list_ports

BY_ID = Path("/dev/serial/by-id")
BLUETOOTH = "rfcomm"


@dataclass(frozen=True)
class Port:
    """A serial port to examine."""

    path: str
    description: str = ""
    built_in: bool = False
    """It may be the computer's console, which listening at another baud rate would upset."""


def find_ports() -> list[Port]:
    """List the computer's serial ports, by lasting names where they have them."""
    return [
        Port(
            lasting_name(found.device),
            "" if found.description == "n/a" else found.description,
            built_in=found.vid is None and BLUETOOTH not in found.device,
        )
        for found in sorted(list_ports.comports(), key=lambda found: found.device)
    ]


def named_ports(paths: list[str]) -> list[Port]:
    """Make a `Port` of each path, but only one of several names for the same port."""
    by_target = {os.path.realpath(path): path for path in paths}
    return [Port(lasting_name(str(Path(path).absolute()))) for path in by_target.values()]


def lasting_name(path: str) -> str:
    """The port's name under `by-id`, since `ttyUSB0` can be another device after a replug.

    A path that is already a link, or that has no such name, is returned as it is.
    """
    if os.path.islink(path):  # noqa: PTH114 (Path.is_symlink raises in a forbidden folder)
        return path
    links = sorted(BY_ID.glob("*"))
    return next((str(link) for link in links if os.path.realpath(link) == path), path)


def access_problem(path: str) -> tuple[str, str] | None:
    """What keeps this user from the port, and how to fix that. It opens nothing."""
    try:
        status = Path(path).stat()
    except PermissionError:
        return f"permission denied on the folder of {path}", "let this user into that folder"
    except OSError:
        return (
            f"there is no port {path}",
            "plug the device in, or correct `port`: `eupnea devices` lists the ports",
        )
    if not stat.S_ISCHR(status.st_mode):
        return f"{path} is not a serial port", "`eupnea devices` lists the ports"
    if os.access(path, os.R_OK | os.W_OK):
        return None
    fix = "add a udev rule that gives the port to the group dialout: see docs/hardware.md"
    if status.st_gid and status.st_mode & stat.S_IWGRP and status.st_mode & stat.S_IRGRP:
        fix = f"run `sudo usermod -aG {_group_name(status.st_gid)} $USER`, then log in again"
    return f"permission denied on {path}", fix


def _group_name(gid: int) -> str:
    try:
        return grp.getgrgid(gid).gr_name
    except KeyError:
        return str(gid)
