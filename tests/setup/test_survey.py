"""Only the tests' own pseudo-terminals are ever named, so no real port is opened."""

import json
import os
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from types import SimpleNamespace

import numpy as np
import pytest

from eupnea.config import load_settings
from eupnea.devices import Link, make_devices
from eupnea.devices.capture import capture, measured_rate_hz
from eupnea.devices.transports.serial_port import open_port
from eupnea.setup import ports
from eupnea.setup.heard import PortReport
from eupnea.setup.listening import examine
from eupnea.setup.survey import survey
from eupnea.setup.template import settings_text
from tests.devices.contract import emulated, emulator_of
from tests.setup.boards import Board, wave

# name: driver, its keys, the variant, the rate
UNPROMPTED = {
    "legacy": ("cms50", {}, "legacy", 60),
    "berrymed": ("berrymed", {}, None, 100),
    "nonin-2": ("nonin", {}, "format 2", 75),
    "nonin-7": ("nonin", {"format": 7}, "format 7", 75),
    "healthypi": ("healthypi", {}, None, 125),
    "lines": ("lines", {}, None, 250),
}
PROMPTED = {
    "v7": ("cms50", {"protocol": "v7"}, "v7", 60),
    "bitalino": ("bitalino", {}, None, 1000),
    "sfm3x00": ("sfm3x00", {}, None, 250),
    "sdp8xx": ("sdp8xx", {}, None, 250),
}
BOARDS = {
    "slow-baud": {
        "line": lambda n: b"%d,%.3f\r\n" % (20 * n, wave(n)),
        "rate_hz": 50,
        "baud": 57600,
    },
    "delay-loop": {"line": lambda n: b"Flow: %.3f L/s, SpO2 = 97%%\n" % wave(n), "rate_hz": 225},
    "prose": {"line": lambda n: b"sensor 3 not found\r\n", "rate_hz": 5},
    "noise": {"line": lambda n: np.random.default_rng(n).bytes(40), "rate_hz": 50},
    "silent": {},
    "busy": {},
}


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    """Every kind of device at once: most are listened to, while those that wait are probed."""
    folder = tmp_path_factory.mktemp("bench")
    with ExitStack() as stack, ThreadPoolExecutor() as pool:
        for name, (driver, keys, *_) in (UNPROMPTED | PROMPTED).items():
            stack.enter_context(emulated(emulator_of(driver, **keys), folder / name))
        boards = {
            n: stack.enter_context(closing(Board(folder / n, **k))) for n, k in BOARDS.items()
        }
        stack.enter_context(open_port(str(folder / "busy"), Link(9600)))
        probing = pool.submit(survey, [str(folder / name) for name in PROMPTED], True)
        found = survey([str(folder / name) for name in (*UNPROMPTED, *BOARDS, "absent")]).ports
        found += probing.result().ports
        reports = {report.port.rpartition("/")[2]: report for report in found}
        yield SimpleNamespace(reports=reports, boards=boards, folder=folder)


# One test, since parallel workers would each set the bench up again.
def test_everything_on_a_bench_is_told_apart_and_its_settings_then_read_it(bench):
    for name, (driver, _, variant, rate_hz) in (UNPROMPTED | PROMPTED).items():
        heard = bench.reports[name].heard
        assert heard, bench.reports[name]
        assert (heard.driver, heard.variant) == (driver, variant)
        assert heard.rate_hz == pytest.approx(rate_hz, rel=0.1)
        assert "driver" not in heard.guesses
    assert 90 < bench.reports["legacy"].heard.columns[1].values[-1] <= 100

    slow, loop = (bench.reports[name].heard for name in ("slow-baud", "delay-loop"))
    assert (slow.keys["baud"], slow.keys["channels"]) == (57600, ["time", "flow"])
    assert "channels" in slow.guesses
    assert (loop.keys["channels"], loop.guesses) == (["flow", "spo2"], {})
    assert loop.keys["rate_hz"] == pytest.approx(225, rel=0.04)

    states = {name: report.state for name, report in bench.reports.items() if not report.heard}
    assert states == {
        "prose": "unknown",
        "noise": "unknown",
        "silent": "silent",
        "busy": "busy",
        "absent": "missing",
    }
    assert "sensor 3 not found" in bench.reports["prose"].detail
    assert "--probe" in bench.reports["silent"].detail
    assert [board.received for board in bench.boards.values()] == [b""] * len(BOARDS)

    path = bench.folder / "eupnea.toml"
    path.write_text(settings_text(list(bench.reports.values()), []))
    assert path.read_text().count("GUESS") == 3  # two boards without labels, and the BITalino
    devices = make_devices(load_settings(path).beds[0])
    with ThreadPoolExecutor(len(devices)) as pool:
        captures = list(pool.map(lambda d: capture(d, lambda t: t.signal_s > 0.5, 20), devices))
    assert [(taken.trouble, taken.signal_s > 0.5) for taken in captures] == [(None, True)] * 12


def test_the_commands_print_json_and_never_overwrite(rig, eupnea):
    board = rig.keep(Board(rig.folder / "port", lambda n: b"pressure:%.3f\n" % wave(n)))
    (report,) = json.loads(eupnea("devices", board.path, "--json").stdout)["ports"]
    assert report["heard"]["keys"]["labels"] == {"cannula": "pressure"}

    path = rig.folder / "eupnea.toml"
    path.write_text("mine")
    refused = eupnea("init", board.path, "--config", path)
    assert (refused.returncode, path.read_text()) == (2, "mine")
    assert "--force" in refused.stderr
    assert "GUESS" in eupnea("init", rig.folder / "absent", "--force", "-c", path).stdout
    assert [c.kind for c in make_devices(load_settings(path).beds[0])[0].channels] == ["flow"]


def test_words_from_devices_stay_comments():
    odd = 'x"\n[mqtt]\nurl = "\x1b\\'
    text = settings_text([PortReport(odd, "", "unknown", odd)], [odd])
    assert tomllib.loads(text).keys() == {"version", "beds", "zmq", "storage"}
    table = text[text.index('# driver = "stethoscope"') :].split("\n\n")[0]
    assert tomllib.loads(table.replace("# ", ""))["device"] == odd


def test_by_id_names_are_preferred_and_built_in_ports_left_alone(rig, monkeypatch):
    usb, console = (os.path.realpath(rig.pty(name).path) for name in ("usb-Acme", "console"))
    listed = [
        SimpleNamespace(device=usb, description="Acme", vid=1),
        SimpleNamespace(device=console, description="n/a", vid=None),
    ]
    monkeypatch.setattr(ports, "BY_ID", rig.folder)
    monkeypatch.setattr(ports.list_ports, "comports", lambda: listed)
    found = {port.path: port for port in ports.find_ports()}
    assert found[str(rig.folder / "usb-Acme")].built_in is False
    assert examine(found[str(rig.folder / "console")], []).state == "skipped"


def test_a_forbidden_port_names_the_fix(rig, monkeypatch):
    path = rig.pty().path
    path.chmod(0o600)
    monkeypatch.setattr(os, "access", lambda *_: False)  # root may open anything
    report = examine(ports.Port(str(path)), [])
    assert report.state == "forbidden"
    assert "udev rule" in report.detail


def test_the_rate_is_measured_through_bursts_a_backlog_and_a_stall():
    times_s = [t for t in np.arange(0, 4, 0.25) if not 1.4 < t < 2.1]
    arrivals = [
        (t + 0.01 * (at % 2), round(250 * t) + 900 * (t > 0)) for at, t in enumerate(times_s)
    ]
    assert measured_rate_hz(arrivals) == pytest.approx(250, rel=0.01)
    assert measured_rate_hz(arrivals[:1]) is None
