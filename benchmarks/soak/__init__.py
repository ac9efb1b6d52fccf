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
