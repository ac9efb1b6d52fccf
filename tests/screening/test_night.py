import shutil
from datetime import date, time

import edfio
import numpy as np
import pytest

from eupnea.errors import RecordingError
from eupnea.screening import score
from tests.recordings.files import write_edf, write_edf_with_gaps, write_wfdb
from tests.screening.signals import breathing, simulated
from tests.support import data_path


def apneas(night):
    return [event for event in night.events if event.type.is_apnea]


def warned(night, words):
    return any(words in warning for warning in night.summary["warnings"])


@pytest.mark.parametrize("form", ["edf", "wfdb"])
def test_channels_at_three_rates(tmp_path, form):
    signals = {label: simulated()[label] for label in ("ECG", "Flow", "SpO2")}
    path = (
        write_edf(tmp_path / "a.edf", signals) if form == "edf" else write_wfdb(tmp_path, signals)
    )
    night = score(path)
    (apnea,) = apneas(night)
    assert (apnea.onset_s, apnea.duration_s) == pytest.approx((60, 25), abs=3)
    assert night.summary["spo2_min"] == signals["SpO2"][0].min()
    assert night.summary["channels"] == {"flow": "Flow", "ecg": "ECG", "spo2": "SpO2"}
    assert night.summary["counts"]["desaturation"] == 1
    assert night.summary["warnings"] == []


def test_a_gap_is_no_apnea_and_no_valid_time(tmp_path):
    flow = np.r_[breathing(120), breathing(3600, [(200 + 300 * i, 20) for i in range(10)])]
    onsets_s = [*range(120), *range(7320, 7320 + 3600)]
    night = score(write_edf_with_gaps(tmp_path / "a.edf", {"Flow": (flow, 10)}, onsets_s))
    summary = night.summary
    assert [e.onset_s for e in apneas(night)] == pytest.approx(range(7520, 10300, 300), abs=3)
    assert summary["duration_s"] == 10920
    assert summary["valid_s"] == pytest.approx(3720, abs=5)
    assert summary["events_per_hour"] == pytest.approx(10 * 3600 / summary["valid_s"], abs=0.01)
    assert summary["severity"] == "mild"
    assert warned(night, "no signal")


def test_a_file_cut_short_is_scored_with_a_warning(tmp_path):
    path = write_edf(tmp_path / "a.edf", {"Flow": (breathing(120, [(60, 20)]), 10)})
    path.write_bytes(path.read_bytes()[:-190])
    night = score(path)
    assert (night.summary["duration_s"], len(apneas(night))) == (110, 1)
    assert night.summary["severity"] == "inconclusive"
    assert warned(night, "last 10 s are missing")


def test_a_sensor_that_stays_flat_does_not_pass_for_valid_time(tmp_path):
    night = score(write_edf(tmp_path / "a.edf", {"Flow": (breathing(900, [(100, 800)]), 10)}))
    assert len(apneas(night)) == 1
    assert night.summary["valid_s"] == pytest.approx(280, abs=5)
    assert warned(night, "may have come off")


def test_oximetry_leaves_out_the_codes_for_no_reading(tmp_path):
    spo2 = np.r_[np.full(600, 96), np.full(60, 255)]
    spo2[100:120], spo2[300:330] = 93, 88
    signals = {"SpO2": (spo2, 1), "Pulse": (np.where(spo2 == 255, 65535, 60), 1)}
    night = score(write_edf(tmp_path / "a.edf", signals))
    expected = {"valid_s": 600, "odi3": 12, "odi4": 6, "spo2_min": 88, "t90_s": 30}
    assert {key: night.summary[key] for key in expected} == expected
    assert night.summary["spo2_mean"] == pytest.approx(spo2[:600].mean(), abs=0.01)
    assert night.summary["events_per_hour"] == 6 * night.summary["counts"]["suspected_event"]
    assert night.summary["looked_for"] == ["desaturation", "suspected_event"]
    assert np.nanmax(night.frames["pulse_bpm"]) == 60
    assert warned(night, "events are only suspected")


@pytest.mark.parametrize(
    ("signal", "options"),
    [((np.full(60, -1), 1), {}), ((np.array([96, 97]), 4), {"data_record_duration": 0.5})],
    ids=["no reading", "half a second"],
)
def test_without_a_valid_second_there_are_no_figures(tmp_path, signal, options):
    night = score(write_edf(tmp_path / "a.edf", {"SpO2": signal}, **options))
    assert (night.summary["valid_s"], night.summary["spo2_mean"]) == (0, None)
    assert warned(night, "Nothing could be scored")


@pytest.mark.parametrize("named", [None, {"ECG": "ECG"}])
def test_channels_that_are_too_slow_are_left_out_with_a_warning(tmp_path, named):
    slow = breathing(30), 10
    signals = {"Flow": slow, "ECG": slow, "Pleth": slow, "V5": (simulated()["ECG"][0][:6000], 200)}
    night = score(write_edf(tmp_path / "a.edf", signals), channels=named)
    assert night.summary["channels"] == {"flow": "Flow", "ecg": "V5"}
    assert warned(night, "'ECG' is left out: it is sampled at 10 Hz, and ecg needs at least 50 Hz")
    assert warned(night, "'Pleth' is left out")


def test_a_file_with_only_slow_channels_says_so(tmp_path):
    path = write_edf(tmp_path / "a.edf", {"ECG": (breathing(30), 10)})
    with pytest.raises(RecordingError, match=r"a\.edf has no usable channel.*at least 50 Hz"):
        score(path)


def test_a_channel_can_be_named_and_coarse_airflow_is_pointed_out(tmp_path):
    path = write_edf(tmp_path / "a.edf", {"AUX": (breathing(120, [(60, 25)])[::5], 2)})
    with pytest.raises(RecordingError, match="no usable channel among 'AUX'"):
        score(path)
    night = score(path, channels={"flow": "AUX"})
    assert len(apneas(night)) == 1
    assert warned(night, "only 2 Hz")


def test_progress_rises_to_one(tmp_path):
    shares = []
    score(write_edf(tmp_path / "a.edf", {"SpO2": (np.full(1300, 96), 1)}), progress=shares.append)
    assert shares == sorted(shares)
    assert 0 < shares[0] < shares[-1] == 1


def test_a_real_oximetry_night():
    summary = score(data_path("hugcdn-oxi", "C1.edf")).summary
    assert (summary["valid_s"], summary["spo2_min"], summary["t90_s"]) == (18960, 92, 0)
    assert summary["odi4"] < summary["odi3"] < 5


def test_a_pulse_rate_alone_never_calls_a_night_normal(tmp_path):
    pulse = np.round(60 + np.sin(np.arange(4500) / 200))
    write_edf(tmp_path / "night.edf", {"Pulse": (pulse, 1)})
    summary = score(tmp_path / "night.edf").summary
    assert summary["severity"] == "inconclusive"
    assert "pulse rate alone" in summary["inconclusive_because"]


def test_an_input_with_nothing_plugged_in_gives_way_to_one_in_use(tmp_path):
    flow, spo2 = breathing(120), np.repeat([97, 95], 60)
    signals = {"Flow": (0 * flow, 10), "New Air": (flow, 10), "SpO2": (0 * spo2, 1)}
    first = write_edf(tmp_path / "a.edf", signals)
    ring = write_edf(tmp_path / "b.edf", {"SpO2": (spo2, 1)})
    for named in None, {"spo2": "SpO2"}:
        night = score(first, with_files=ring, channels=named)
        assert (night.summary["channels"]["flow"], night.summary["spo2_min"]) == ("New Air", 95)
        assert night.summary["warnings"] == []
    assert warned(score(ring, with_files=shutil.copy(ring, tmp_path / "c.edf")), "added file 1 is")


def test_what_may_be_airflow_is_pointed_out_where_none_was_recognised(tmp_path):
    path = write_edf(tmp_path / "a.edf", {"XFlow": (breathing(60), 10), "SpO2": ([96] * 60, 1)})
    assert warned(score(path), "'XFlow' is not used")
    assert not warned(score(path, channels={"flow": "XFlow"}), "not used")


@pytest.mark.parametrize("label", ["Pulse", "AUX"])
def test_the_code_for_no_pulse_is_no_heart_rate(tmp_path, label):
    path = write_edf(tmp_path / "a.edf", {label: (np.repeat([60, 255, 62], 30), 1)})
    assert score(path, channels={"pulse": label}).summary["pulse_max_bpm"] == 62


def test_intervals_in_seconds_are_a_heart_rate(tmp_path):
    intervals = edfio.EdfSignal(
        np.repeat([1.0, 0.8] * 30, 4), 4, label="RR", physical_dimension="s"
    )
    edfio.Edf([intervals]).write(tmp_path / "a.edf")
    assert 60 <= score(tmp_path / "a.edf").summary["pulse_mean_bpm"] <= 75


def test_a_folders_name_stays_out_of_the_warnings(tmp_path):
    (folder := tmp_path / "Jane Doe").mkdir()
    dated = {"recording": edfio.Recording(startdate=date(2025, 2, 2))}
    flow = {"Flow": (breathing(30), 10)}
    write_edf(folder / "20250202_230000_BRP.edf", flow, starttime=time(23), **dated)
    ring = write_edf(tmp_path / "a.edf", {"SpO2": ([96] * 30, 1)}, starttime=time(22), **dated)
    night = score(folder, with_files=ring)
    assert warned(night, "the recording (from")
    assert not warned(night, "Jane")
