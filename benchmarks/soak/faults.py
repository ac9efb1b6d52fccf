"""The tests that break things, as rows of the table."""

import os
import subprocess
import sys
from xml.etree import ElementTree

from benchmarks.soak import Result
from tests.rig import temporary_rig
from tests.test_hazards import cited_tests

FAULTS = {
    "A full disk": "test_a_full_disk_is_an_alarm_and_loses_no_alert",
    "A subscriber that stops reading": (
        "test_a_subscriber_that_stops_reading_holds_nobody_up_and_sees_its_loss"
    ),
    "A model that throws": "test_a_model_that_throws_is_an_alarm_and_the_rule_raises_apneas",
    "A driver that throws": "test_a_driver_that_throws_is_a_lost_sensor_and_the_others_go_on",
    "A stepped clock": "test_a_stepped_clock_changes_no_alarm_and_no_duration",
}


def outcomes(tests):
    """The name of each case that was run, and whether it passed. A skip is no pass."""
    with temporary_rig() as rig:
        report = rig.folder / "report.xml"
        command = [sys.executable, "-m", "pytest", "-q", "-n", "2", f"--junitxml={report}", *tests]
        subprocess.run(command, stdout=sys.stderr, env=os.environ | {"EUPNEA_NO_SKIPS": "1"})
        cases = ElementTree.parse(report).iter("testcase")
    return [(case.get("name").partition("[")[0], len(case) == 0) for case in cases]


def check(every_hazard):
    five = [f"tests/daemon/test_faults.py::{name}" for name in FAULTS.values()]
    cases = outcomes({*five, *cited_tests().values()} if every_hazard else five)
    for fault, test in FAULTS.items():
        passed = {ok for name, ok in cases if name == test} == {True}
        yield Result(
            fault, "detection goes on" if passed else f"{test} fails", "its test passes", passed
        )
    if every_hazard:
        count = sum(ok for _, ok in cases)
        yield Result(
            "The tests of all hazards",
            f"{count} of {len(cases)} pass",
            "all",
            0 < count == len(cases),
        )
