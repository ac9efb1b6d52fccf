"""Kills, outages, faults and a long run, through the real daemon: `make soak`."""

from typing import NamedTuple


class Result(NamedTuple):
    check: str
    measured: str
    target: str
    passed: bool
