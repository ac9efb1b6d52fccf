import pytest

from eupnea.daemon.web import board
from tests.browser import chromium
from tests.daemon.web.stage import Stage
from tests.rig import PATIENCE_S


@pytest.fixture
def page():
    """Fails its test on any script error, and on any request that leaves this machine."""
    faults = []
    with chromium() as browser:
        page = browser.new_page(has_touch=True)
        page.set_default_timeout(PATIENCE_S * 1000)
        page.on("pageerror", faults.append)
        page.on("request", lambda r: "//127.0.0.1:" in r.url or faults.append(r.url))
        yield page
    assert not faults


@pytest.fixture
def stage(page, monkeypatch):
    """No bed goes offline by itself, however slow the machine is."""
    for limit in "SILENT_S", "STALLED_S", "SHARED_S":
        monkeypatch.setattr(board, limit, 1e6)
    with Stage(page) as stage:
        yield stage
