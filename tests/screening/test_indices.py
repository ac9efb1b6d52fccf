import csv
import json
from datetime import date, datetime, time

import edfio
import numpy as np
import pytest

from eupnea.config.profiles import find_profile
from eupnea.monitor import Event, EventType, Monitor, Update
from eupnea.monitor.events.desaturation import DesaturationFinder
from eupnea.recordings import Flag, Recording, Track
from eupnea.screening import score, write_night
from eupnea.screening.agreement import device_figures
from eupnea.screening.indices import SUMMARISED_FIELDS, night_of, summarise
from eupnea.screening.oximetry import hypoxic_burden, mcgill_score
from eupnea.signals import Channel
from tests.recordings.files import write_edf
from tests.screening.signals import breathing


def event(onset_s, duration_s=15, kind="apnea"):
    return Event(elapsed_s=0, onset_s=onset_s, duration_s=duration_s, type=kind)


def dips(seconds, nadirs_s, depth=4):
    """SpO2 of 96 with triangular dips that are 30 s wide."""
    spo2 = np.full(seconds, 96.0)
    for nadir_s in nadirs_s:
        spo2[nadir_s - 15 : nadir_s + 16] -= depth * (1 - np.abs(np.arange(-15, 16)) / 15)
    return spo2


def summary_of(path, events, valid_s, duration_s=None, profile="adult", kinds=("flow",)):
    duration_s = duration_s or valid_s
    frames = np.full(duration_s, np.nan, [(name, "f4") for name in SUMMARISED_FIELDS])
    frames["monitored"] = np.arange(duration_s) < valid_s
    tracks = {
        Channel("flow" if "flow" in name else name, 10, name): Track(
            name.upper(), "", 10, 10 * duration_s, None
        )
        for name in kinds
    }
    monitor = Monitor(list(tracks), profile)
    if "flow" not in kinds:
        monitor.judged_s["oximetry"] = valid_s
    recording = Recording(path, None, list(tracks.values()))
    return summarise(recording, tracks, monitor, Update(frames, frames[:0], events))


def test_snores_and_desaturations_are_not_in_the_index(tmp_path):
    events = [event(100), event(200, 40), *(event(300 * i, kind="hypopnea") for i in (1, 2, 3))]
    events += [event(1000 + i, 90, kind) for i in range(50) for kind in ("snore", "desaturation")]
    summary = summary_of(tmp_path, events, 3600)
    assert (summary["events_per_hour"], summary["severity"]) == (5, "mild")
    longest = {"type": "apnea", "onset_s": 200, "duration_s": 40, "desaturation": None}
    assert summary["longest_event"] == longest
    assert summary["counts"]["snore"] == 50
    assert "REI" in summary["rule"]


def test_one_hour_with_five_events_can_be_recomputed_from_the_files(tmp_path):
    flow = breathing(3600, [(400, 20), (1000, 20)])
    for onset_s in 1600, 2200, 2800:
        flow[10 * onset_s : 10 * (onset_s + 20)] *= 0.45
    spo2 = dips(3600, range(440, 3000, 600), depth=5)
    signals = {"Flow": (flow, 10), "SpO2": (spo2, 1), "Pulse": (np.linspace(50, 70, 3600), 1)}
    about = {"recording": edfio.Recording(startdate=date(2026, 3, 1)), "starttime": time(0, 30)}
    write_night(score(write_edf(tmp_path / "a.edf", signals, **about)), tmp_path, report=False)
    summary = json.loads((tmp_path / "summary.json").read_text())
    rows = csv.DictReader((tmp_path / "events.csv").read_text().splitlines())
    counted = [row["type"] for row in rows if row["type"].endswith("pnea")]
    assert counted == ["apnea"] * 2 + ["hypopnea"] * 3
    assert summary["events_per_hour"] == len(counted) * 3600 / summary["valid_s"] == 5
    assert "hypopneas (3 % rule)" in summary["rule"]
    assert summary["hypoxic_burden"] == pytest.approx(5 * 1.25, abs=0.05)
    assert [summary[f"pulse_{name}_bpm"] for name in ("min", "mean", "max")] == [50, 60, 70]
    assert (summary["night_of"], summary["mcgill_score"]) == ("2026-02-28", None)
    assert not (tmp_path / "report.html").exists()


@pytest.mark.parametrize("profile", ["adult", "child"])
def test_each_band_begins_at_its_limit(tmp_path, profile):
    bands = "normal", "mild", "moderate", "severe"
    for band, limit in enumerate(find_profile(profile).severity_from):
        for count in limit - 1, limit:
            summary = summary_of(tmp_path, [event(100)] * count, 3600, profile=profile)
            assert summary["severity"] == bands[band + (count == limit)]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"valid_s": 0, "duration_s": 7200}, "No part"),
        ({"valid_s": 1800}, "Less than an hour"),
        ({"valid_s": 7200, "duration_s": 28_800}, "Most of the recording"),
        ({"valid_s": 28_800, "profile": "child", "kinds": ["spo2"]}, "in a child"),
    ],
)
def test_too_little_evidence_is_never_normal(tmp_path, options, cause):
    summary = summary_of(tmp_path, [], **options)
    assert summary["severity"] == "inconclusive"
    assert cause in summary["inconclusive_because"]


def test_two_sensors_of_one_kind_are_both_listed(tmp_path):
    summary = summary_of(tmp_path, [], 60, kinds=["flow", "flow2"])
    assert summary["channels"] == {"flow": "FLOW", "flow2": "FLOW2"}
    assert summary["signals"]["flow2"] == {"kind": "flow", "rate_hz": 10}


def test_a_night_is_dated_by_its_evening():
    starts = datetime(2025, 12, 31, 23, 30), datetime(2026, 1, 1, 0, 30), datetime(2026, 1, 1, 11)
    assert {night_of(start) for start in starts} == {"2025-12-31"}
    assert night_of(datetime(2026, 1, 1, 13)) == "2026-01-01"
    assert night_of(datetime.min) is night_of(None) is None


@pytest.mark.parametrize("lag_s", [0, 15, 35])
@pytest.mark.parametrize(("every_s", "burden"), [(180, 20), (40, 90)])
def test_hypoxic_burden_of_triangular_dips(lag_s, every_s, burden):
    nadirs_s = np.arange(every_s // 2, 7200, every_s)
    spo2 = dips(7200, nadirs_s)
    assert hypoxic_burden(spo2, nadirs_s - lag_s) == pytest.approx(burden, rel=0.015)
    twice = np.repeat(nadirs_s - lag_s, 2)
    assert hypoxic_burden(np.r_[spo2, np.full(999, np.nan)], twice) == pytest.approx(burden, 0.015)


def test_hypoxic_burden_needs_events_or_else_an_oximeter_alone(tmp_path):
    spo2 = dips(3600, range(90, 3600, 180))
    assert hypoxic_burden(spo2, []) == 0
    assert hypoxic_burden(spo2 * np.nan, [100]) is None
    summary = score(write_edf(tmp_path / "a.edf", {"SpO2": (spo2, 1)})).summary
    assert summary["hypoxic_burden"] == pytest.approx(20, abs=0.2)
    assert summary["odi3"] == 20


@pytest.mark.parametrize(
    ("clusters", "nadirs", "expected"),
    [
        (3, [89, 89], 1),
        (3, [89, 89, 89], 2),
        (3, [84, 84, 84], 2),
        (3, [84, 84, 84, 84], 3),
        (3, [79, 79, 79, 84], 3),
        (3, [79, 79, 79, 79], 4),
        (2, [79, 79, 79, 79], 1),
    ],
)
def test_mcgill_score(clusters, nadirs, expected):
    onsets_s = [200 + 2400 * cluster + 150 * i for cluster in range(clusters) for i in range(5)]
    spo2 = np.full(7200, 96.0)
    for onset_s, nadir in zip(onsets_s, nadirs + [91] * 15, strict=False):
        spo2[onset_s : onset_s + 12] = nadir
    watch = DesaturationFinder()
    falls = [fall for i, value in enumerate(spo2.tolist()) if (fall := watch.update(i + 1, value))]
    assert mcgill_score(spo2, falls) == expected


def test_flags_are_matched_one_to_one_in_valid_time():
    flags = [Flag(t, 12, "central_apnea") for t in (100, 115, 500, 5000)]
    flags += [Flag(900, 0, "hypopnea"), Flag(1000, 9, "snore")]
    events = [event(98, 30), event(700), event(880, 15, EventType.HYPOPNEA), event(500, 9, "snore")]
    assert device_figures(flags, events, np.arange(7200) < 3600) == {
        "counts": {"central_apnea": 3, "hypopnea": 1},
        "found": {"central_apnea": 1, "hypopnea": 1},
        "events_per_hour": 4,
        "both": 2,
        "device_only": 2,
        "eupnea_only": 1,
        "outside_valid_time": 1,
    }
    assert device_figures([], events, np.ones(60, bool)) is None


@pytest.mark.parametrize(("nadirs_s", "stuck"), [([], True), ([2000], False)])
def test_an_oximeter_that_stands_for_an_hour_is_doubted(tmp_path, nadirs_s, stuck):
    night = score(write_edf(tmp_path / "a.edf", {"SpO2": (dips(4000, nadirs_s), 1)}))
    assert any("never changes" in text for text in night.summary["warnings"]) == stuck
