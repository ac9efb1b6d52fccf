"""Thin commands. Each imports what it needs only when it runs, which keeps `--help` quick."""

from eupnea.cli.app import main

__all__ = ["main"]
