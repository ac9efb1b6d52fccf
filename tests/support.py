"""Helpers that tests share."""

import os
from pathlib import Path

import pytest


def data_path(*parts):
    """A path in the public recordings; skips the test where they are absent."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    path = Path(os.environ.get("EUPNEA_DATA", default), *parts)
    if not path.exists():
        pytest.skip(f"needs the public recordings ({'/'.join(parts)}): set EUPNEA_DATA")
    return path
