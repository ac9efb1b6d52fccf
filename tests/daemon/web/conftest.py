import pytest

from tests.browser import chromium
from tests.rig import PATIENCE_S


@pytest.fixture
def page():
    """Fails its test on any script error, and on any request that leaves this machine."""
    faults = []
    with chromium() as browser:
        page = browser.new_page()
        page.set_default_timeout(PATIENCE_S * 1000)
        page.on("pageerror", faults.append)
        page.on("request", lambda r: "//127.0.0.1:" in r.url or faults.append(r.url))
        yield page
    assert not faults
