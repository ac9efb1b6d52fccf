"""Kills, outages, faults and a long run, through the real daemon: `make soak`."""

import contextlib
import tempfile
from pathlib import Path
from typing import NamedTuple

from tests.rig import Rig


class Result(NamedTuple):
    check: str
    measured: str
    target: str
    passed: bool


@contextlib.contextmanager
def scratch_rig():
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(Rig(Path(folder))) as rig:
        yield rig
