"""The public sample files give the facts that their README states."""

import shutil
from datetime import datetime

import numpy as np
import pytest

import eupnea
from eupnea.errors import RecordingError
from eupnea.recordings import Flag, choose_channels, find_nights, open_recording
from tests.support import data_path

AIRCURVE = "resmed/aircurve10/DATALOG/20250202"
AIRSENSE = "resmed/airsense11/DATALOG/20241017"
APNEA_ENDS_S = (1582, 1773, 1828, 2081, 2118, 2154, 2344, 3330, 4179)
APNEA_LENGTHS_S = (10, 13, 10, 12, 14, 13, 13, 12, 13)
SECOND_PERIOD_S = 3912


def sample(name):
    return data_path("device-files", name)


def samples(recording):
    return {c.kind: track.read() for c, track in choose_channels(recording).items()}


def machine_apneas(delay_s):
    pairs = zip(APNEA_ENDS_S, APNEA_LENGTHS_S, strict=True)
    return [
        Flag(delay_s + end_s - length_s, length_s, "central_apnea") for end_s, length_s in pairs
    ]


@pytest.mark.parametrize(
    ("name", "start", "duration_s", "rates_hz"),
    [
        ("edfPlusD.edf", "2009-12-10 12:44:02", 20, [200] * 11),
        ("edfPlusC.edf", "2009-12-10 12:44:02", 20, [200] * 11),
        ("edfAnnonC.edf", "14:15:16.7", 1.2, [30_000, 20_000]),
        ("test_utf8.edf", "04:05:56.3945", 698, [128]),
        ("test_generator_datarec_generator_2.bdf", "", 30, [500, 400, 250, 487.5, 499.5]),
        ("short_psg.edf", "1989", 300, [100, 100, 100, 1, 1, 1, 1]),
        ("test_uneven_samp.edf", "None", 110, [100, 12.8]),
    ],
)
def test_edf_files(name, start, duration_s, rates_hz):
    recording = open_recording(sample(f"edf/{name}"))
    assert start in str(recording.start)
    assert recording.duration_s == pytest.approx(duration_s)
    assert [track.rate_hz for track in recording.tracks] == pytest.approx(rates_hz)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("edf/SC4001EC-Hypnogram.edf", "no signal, only annotations"),
        ("edf/test_utf8.edf", "no usable channel among 'Fp1'"),
        (f"{AIRCURVE}/20250202_223717_EVE.edf", "no signal, only annotations"),
        (f"{AIRCURVE}/20250203_050623_PLD.edf", "no usable channel"),
        (f"{AIRCURVE}/20250203_050623_SAD.edf", "no oximeter"),
        (f"{AIRSENSE}/20241018_055249_CSL.edf", "no signal, only annotations"),
        (f"{AIRSENSE}/20241018_055256_SA2.edf", "no oximeter"),
        ("resmed", "2 nights"),
    ],
)
def test_files_with_nothing_to_score_say_so(name, message):
    with pytest.raises(RecordingError, match=message):
        choose_channels(open_recording(sample(name)))


def test_the_aircurve_night_has_both_periods_and_the_gap():
    assert find_nights(sample("resmed/aircurve10")) == [sample(AIRCURVE)]
    night = open_recording(sample(AIRCURVE))
    ((kind, flow),) = samples(night).items()
    assert (kind, night.start, night.warnings) == ("flow", datetime(2025, 2, 3, 4, 1, 11), [])
    assert np.array_equal(np.flatnonzero(np.isnan(flow)), range(94_500, SECOND_PERIOD_S * 25))
    second = flow[SECOND_PERIOD_S * 25 :]
    facts = [len(second), second[0], second.min(), second.max()]
    assert facts == pytest.approx([115_500, 0.984, -1.852, 1.944])
    hypopneas = [Flag(SECOND_PERIOD_S + at_s, 0, "hypopnea") for at_s in (4226, 4345)]
    assert night.flags == machine_apneas(SECOND_PERIOD_S) + hypopneas
    assert night.identity["serial_number"] == "0" * 11


def test_the_aircurve_apneas_are_found_at_their_clock_times():
    """The shipped model was fitted on this stretch: this checks the time line, not accuracy."""
    night = eupnea.score(sample(AIRCURVE))
    delay_s = (datetime(2025, 2, 3, 5, 6, 23) - night.recording.start).total_seconds()
    ours = [(e.onset_s, e.onset_s + e.duration_s) for e in night.events if e.type.is_apnea]
    found = [
        any(begin < flag.onset_s + flag.duration_s and flag.onset_s < end for begin, end in ours)
        for flag in machine_apneas(delay_s)
    ]
    assert sum(found) >= 8
    assert night.summary["valid_s"] <= 3780 + 4620 < night.summary["duration_s"]


def test_one_flow_file_finds_its_flags_beside_it():
    assert open_recording(sample(f"{AIRCURVE}/20250203_040111_BRP.edf")).flags == []
    period = open_recording(sample(f"{AIRSENSE}/20241018_055256_BRP.edf"))
    assert period.flags == [
        Flag(3687, 10, "obstructive_apnea"),
        Flag(3711, 10, "central_apnea"),
        Flag(4796, 0, "hypopnea"),
    ]
    flow = samples(period)["flow"]
    assert [len(flow), flow.min(), flow.max()] == pytest.approx([130_500, -1.370, 1.612])


def test_an_attached_oximeter_is_used_and_a_bad_file_costs_only_itself(tmp_path):
    for file in sample(AIRCURVE).iterdir():
        shutil.copyfile(file, tmp_path / file.name)
    oximetry = tmp_path / "20250203_050623_SAD.edf"
    oximetry.write_bytes(oximetry.read_bytes().replace(b"\xff\xff", b"\x5f\0"))
    (tmp_path / "20250203_050623_PLD.edf").write_bytes(b"")
    night = open_recording(tmp_path)
    spo2 = samples(night)["spo2"]
    assert np.isnan(spo2[:SECOND_PERIOD_S]).all()
    assert (spo2[SECOND_PERIOD_S + 2 :] == 95).all()
    assert night.warnings == ["20250203_050623_PLD.edf is left out: it is empty."]


def test_opensignals(tmp_path):
    path = sample("opensignals/SampleECG.txt")
    recording = open_recording(path)
    counts = (samples(recording)["ecg"] / 3 + 0.5) * 1024
    assert (recording.start, recording.duration_s) == (
        datetime(2016, 6, 11, 7, 3, 47, 290_000),
        22.35,
    )
    assert [counts[0], counts.min(), counts.max()] == pytest.approx([496, 305, 713])
    assert 1 + np.sum(np.diff(np.flatnonzero(counts > 600.5)) > 200) == 29
    lines = path.read_text().splitlines()
    (tmp_path / "lossy.txt").write_text("\n".join(lines[:103] + lines[108:500]))
    lossy = open_recording(tmp_path / "lossy.txt")
    assert np.flatnonzero(np.isnan(samples(lossy)["ecg"])).tolist() == [100, 101, 102, 103, 104]
    assert "at least 5 samples" in lossy.warnings[0]


def test_the_checkme_export():
    night = eupnea.score(sample("oximeter-csv/checkme-o2-max-20260220-short.csv"))
    spo2, pulse = (values[~np.isnan(values)] for values in samples(night.recording).values())
    assert night.recording.start == datetime(2026, 2, 20, 6, 53, 12)
    assert (night.recording.duration_s, len(spo2), night.summary["t90_s"]) == (5096, 2543, 0)
    assert [spo2.min(), spo2.max(), spo2.mean().round(2)] == [91, 97, 94.73]
    assert [pulse.min(), pulse.max(), pulse.mean().round(2)] == [52, 87, 62.37]
    assert night.summary["spo2_mean"] == pytest.approx(94.73, abs=0.06)
