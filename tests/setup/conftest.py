import sys
from types import SimpleNamespace

import pytest

from eupnea.cli import main


@pytest.fixture
def eupnea(capsys, monkeypatch):
    """Runs a command in this process, which spares seconds of imports."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["eupnea", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        stdout, stderr = capsys.readouterr()
        return SimpleNamespace(returncode=ended.value.code, stdout=stdout, stderr=stderr)

    return run
