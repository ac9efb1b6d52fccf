"""Tells systemd that the daemon is ready, alive or stopping, as sd_notify(3) describes."""

import contextlib
import os
import socket


def notify(state: str) -> None:
    """Send `state` to systemd, if it started this process. While its queue is full, it is lost."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        address = "\0" + address[1:] if address.startswith("@") else address
        with (
            contextlib.suppress(OSError),
            socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender,
        ):
            sender.sendto(state.encode(), socket.MSG_DONTWAIT, address)
