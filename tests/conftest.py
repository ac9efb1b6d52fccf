import os

import pytest
from hypothesis import HealthCheck, settings

from eupnea.daemon.warm_up import warm_up
from eupnea.monitor import Monitor
from eupnea.signals import Kind
from tests.rig import Rig

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """CI provides everything that a test can need, so there a skip is a failure."""
    report = yield
    if report.skipped and os.environ.get("EUPNEA_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"skipped where nothing may be: {report.longrepr[-1]}"
    return report


@pytest.fixture(scope="session")
def compiled():
    """With an empty cache, compiling could outlast a test's patience for its daemon."""
    kinds = [kind for kind in Kind if kind is not Kind.SOUND]
    warm_up([Monitor(dict.fromkeys(kinds, 100))])


@pytest.fixture
def rig(tmp_path, compiled):
    rig = Rig(tmp_path)
    yield rig
    rig.close()
