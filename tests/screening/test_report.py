import base64
import dataclasses
import html
import re
from dataclasses import replace
from datetime import date, datetime, time
from xml.etree import ElementTree

import edfio
import mne
import numpy as np
import pytest

from eupnea.errors import EupneaError
from eupnea.recordings import Flag
from eupnea.screening import score, write_night
from eupnea.screening.agreement import device_figures
from eupnea.screening.files import write_annotations
from eupnea.screening.privacy import anonymous
from eupnea.screening.report import finding, render_report
from eupnea.screening.report.labels import Clock
from eupnea.screening.report.signals import COLUMNS, envelope, visible
from tests.recordings.files import write_edf
from tests.screening.signals import breathing

LABEL = "<script>$\\x$"


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    """Apneas of 20 and 40 s, the first with a dip to 85 %; the oximeter is off at the end."""
    spo2 = np.r_[np.full(800, 96), np.zeros(100)]
    spo2[215:235] = 85
    signals = {LABEL: (breathing(900, [(200, 20), (600, 40)]), 10), "SpO2": (spo2, 1)}
    about = {"recording": edfio.Recording(startdate=date(2026, 1, 5)), "starttime": time(23, 55)}
    path = write_edf(tmp_path_factory.mktemp("in") / "Jane Roe.edf", signals, **about)
    night = score(path, channels={"flow": LABEL})
    identity = {"patient": "Jane <i>Roe", "serial": "23192345678"}
    flags = [Flag(201, 15, "central_apnea"), Flag(400, 0, "hypopnea")]
    night.summary["device"] = device_figures(flags, night.events, night.frames["monitored"] > 0)
    return replace(night, recording=replace(night.recording, identity=identity, flags=flags))


@pytest.fixture(scope="module")
def folder(night, tmp_path_factory):
    folder = tmp_path_factory.mktemp("out")
    write_night(night, folder)
    return folder


def words(page):
    """What a reader sees, in the figures too."""
    figures = [base64.b64decode(data) for data in re.findall(r'base64,([^"]+)', page)]
    drawn = [text for svg in figures for text in ElementTree.fromstring(svg).itertext()]
    text = html.unescape(re.sub(r"<[^>]*>", " ", page.split("</head>")[1]))
    return " ".join(" ".join([text, *drawn]).split())


def test_the_page_tells_the_night(folder):
    text = words((folder / "report.html").read_text(encoding="utf-8"))
    for part in (
        "Monday 5 January 2026, 23:55 to 00:10",
        "Inconclusive",
        "found 2 apneas",
        "lowest blood oxygen was 85 %, and it was under 90 % for 20 s",
        "Both found 1, the device alone 1, and eupnea alone 1",
        "Flagged by the device",
        "1 Hz 13 min 88 %",
        "not a certified medical device",
    ):
        assert part in text
    longest, other = re.findall(r"(\d\d:\d\d):\d\d · Apnea, type unknown, (\d+) s", text)
    assert (int(longest[1]), int(other[1])) == pytest.approx((40, 20), abs=3)
    assert other[0] == "23:58"


def test_the_page_is_self_contained_and_text_stays_text(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert LABEL in words(page)
    assert not re.search(r'<script|<link|href=|url\(|@import|src="(?!data:)', page)


def test_names_and_serial_numbers_appear_only_when_asked_for(night, folder, tmp_path):
    for path in folder.iterdir():
        assert not re.search(rb"Jane[ _]|23192345678", path.read_bytes())
    write_night(night, tmp_path, identify=True)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<i>" not in page
    for text in words(page), (tmp_path / "summary.json").read_text():
        assert all(part in text for part in ("Jane Roe.edf", "Jane <i>Roe", "23192345678"))


def test_warnings_lose_the_file_names_that_may_identify(night):
    warning = "Jane Roe.edf, Roe, J.csv, O2_771.CSV and 20250203_050623_SAD.edf of 23192345678"
    assert anonymous(warning, night.recording, ["in/Roe, J.csv"]) == (
        "The recording, added file 1, a file and 20250203_050623_SAD.edf of (withheld)"
    )


def test_events_open_as_annotations_in_edfio_and_mne(night, folder):
    expected = [(event.onset_s, event.duration_s, event.type) for event in night.events]
    edf = edfio.read_edf(folder / "events.edf")
    assert [tuple(annotation) for annotation in edf.annotations] == expected
    assert datetime.combine(edf.startdate, edf.starttime) == datetime(2026, 1, 5, 23, 55)
    assert edf.signals[0].data.sum() == night.summary["valid_s"]
    raw = mne.io.read_raw_edf(folder / "events.edf", verbose="error")
    for found in raw.annotations, mne.read_annotations(folder / "events.edf"):
        assert list(found.description) == [kind for _, _, kind in expected]
        assert list(found.onset) == pytest.approx([onset_s for onset_s, _, _ in expected])


def test_a_recording_is_never_replaced_by_its_results(tmp_path):
    path = write_edf(tmp_path / "events.edf", {"SpO2": (np.full(9, 96), 1)})
    before = path.read_bytes()
    with pytest.raises(EupneaError, match="would replace"):
        write_night(score(path), tmp_path)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("signals", "options"),
    [
        ({"SpO2": (np.zeros(60), 1), "Flow": (np.zeros(600), 10)}, {}),
        ({"SpO2": (np.array([96, 97]), 4)}, {"data_record_duration": 0.5}),
        ({"SpO2": (np.array([96]), 1)}, {}),
        ({"Thorax": (breathing(30), 10)}, {}),
    ],
    ids=["flat", "half a second", "one reading", "a belt alone"],
)
def test_a_nearly_empty_file_gives_a_page_without_a_rate(tmp_path, signals, options):
    write_night(score(write_edf(tmp_path / "a.edf", signals, **options)), tmp_path)
    text = words((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert "Inconclusive" in text
    assert not re.search(r"\d an hour|\bnormal\b|\bnan\b|None", text)
    assert edfio.read_edf(tmp_path / "events.edf").annotations == ()


@pytest.mark.parametrize("start", [None, datetime.min, datetime.max])
def test_any_start_can_be_written(night, tmp_path, start):
    odd = replace(night, recording=replace(night.recording, start=start))
    write_night(odd, tmp_path, report=False)
    assert len(edfio.read_edf(tmp_path / "events.edf").annotations) == sum(
        not event.type.is_minor for event in night.events
    )


def test_a_normal_index_does_not_hide_low_oxygen_or_round_into_the_next_band(night):
    calm = night.summary | {"severity": "normal", "events_per_hour": 4.97, "device": None}
    assert finding.headline(calm) == "In the normal range: 4.9 events an hour"
    assert finding.tone(calm) == "normal"
    text = words(render_report(replace(night, summary=calm | {"t90_percent": 40})))
    assert "4.9 events an hour, but see below" in text
    assert "Oxygen was low for longer" in text


def test_the_axis_shows_round_clock_times():
    clock = Clock(time(22, 40))
    times_s, labels = clock.ticks(8 * 3600)
    assert (times_s[0], labels[:3]) == (1200, ["23:00", "00:00", "01:00"])
    assert clock.ticks(80 * 3600)[1][:2] == ["00:00\nday 2", "12:00\nday 2"]
    assert Clock(None).moment(30 * 3600 + 5) == "30:00:05"


def test_thinning_a_long_night_keeps_a_single_dip_and_a_single_event():
    spo2 = np.full(80 * 3600, 96.0)
    spo2[123_456] = 70
    _, low, _ = envelope(spo2, 1)
    assert (low.min(), len(low)) == (70, COLUMNS)
    assert visible([(0, 10), (100, 10), (9000, 10)], 320 * COLUMNS) == [(0, 420), (9000, 320)]


def test_annotations_can_be_written_for_a_night_of_any_length(night, tmp_path):
    for duration_s in 1, 59, 28_440, *range(20_000, 40_000, 1777):
        frames = np.ones(duration_s, [("monitored", "f4")])
        write_annotations(dataclasses.replace(night, frames=frames), tmp_path / "events.edf")
        assert edfio.read_edf(tmp_path / "events.edf").signals[0].data.sum() == duration_s


def test_a_scorers_labels_and_an_added_file_are_never_replaced(tmp_path):
    path = write_edf(tmp_path / "a.edf", {"Flow": (breathing(30), 10)})
    (added := tmp_path / "beats.csv").write_text("rr_ms\n" + "900\n950\n" * 15)
    with pytest.raises(EupneaError, match=r"would replace .*beats\.csv"):
        write_night(score(path, with_files=added), tmp_path)
    for _ in range(2):  # its own files it may replace
        write_night(score(path), tmp_path, report=False)
    (tmp_path / "events.csv").write_text("onset_s,duration_s,type\n5,12,apnea\n")
    with pytest.raises(EupneaError, match=r"would replace .*events\.csv"):
        write_night(score(path), tmp_path)


def test_the_finding_says_that_a_sensor_was_off_for_most_of_the_night(tmp_path):
    signals = {"Flow": (breathing(300), 10), "SpO2": (np.repeat([96, 0], [60, 240]), 1)}
    summary = score(write_edf(tmp_path / "a.edf", signals)).summary
    assert summary["spo2_valid_s"] == pytest.approx(60, abs=3)
    assert any("SpO2 was read for only" in text for text in summary["warnings"])
    assert any("Oxygen was read for only" in text for text in finding.sentences(summary))
    calm = summary | {"severity": "normal"}
    flat = {"type": "apnea", "onset_s": 0, "duration_s": 3600, "desaturation": None}
    assert finding.tone(calm) == "normal"
    assert finding.tone(calm | {"longest_event": flat}) == "inconclusive"
