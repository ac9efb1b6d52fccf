"""Arrays, DataFrames and MNE Raws score as their files do, and results become DataFrames."""

import subprocess
import sys
from datetime import datetime, timedelta

import edfio
import mne
import numpy as np
import pandas as pd
import pytest

import eupnea
from eupnea.errors import EupneaError, RecordingError
from eupnea.screening import write_night
from tests.recordings.files import write_edf
from tests.screening.signals import breathing, simulated

START = datetime(2025, 3, 14, 23, 58)
FLOW = breathing(300, [(100, 20)]).round(4)


def assert_same(night, other, but=()):
    assert night.events
    assert (night.events, night.alerts) == (other.events, other.alerts)
    skipped = dict.fromkeys(but)
    assert night.summary | skipped == other.summary | skipped


@pytest.fixture(scope="module")
def edf(tmp_path_factory):
    """Four rates, a dropout of SpO2 and a scored event."""
    signals = dict(simulated())
    spo2 = np.nan_to_num(signals["SpO2"][0])
    spo2[20:26] = 0
    ppg = np.interp(np.arange(150 * 60) / 60, np.arange(150 * 100) / 100, signals["Pleth"][0])
    return write_edf(
        tmp_path_factory.mktemp("edf") / "night.edf",
        signals | {"SpO2": (spo2, 1), "Pleth": (ppg, 60)},
        recording=edfio.Recording(startdate=START.date()),
        starttime=START.time(),
        annotations=[edfio.EdfAnnotation(60, 25, "Obstructive Apnea")],
    )


def test_arrays_score_as_their_file_does(edf):
    signals = edfio.read_edf(edf).signals
    pairs = {s.label: (s.data, s.sampling_frequency) for s in signals}
    arrays, rates_hz = ({label: pair[i] for label, pair in pairs.items()} for i in (0, 1))
    night = eupnea.score(edf)
    assert_same(eupnea.score(pairs, start=START), night, ["device"])
    assert_same(eupnea.score(arrays, rate_hz=rates_hz, start=START), night, ["device"])


def test_arrays_may_be_lists_columns_masked_or_named_channels():
    gapped = np.where(np.arange(len(FLOW)) // 100 == 20, np.nan, FLOW)
    night = eupnea.score({"flow": gapped}, rate_hz=10)
    masked = np.ma.array(FLOW, mask=np.isnan(gapped))
    for samples in gapped.tolist(), gapped[:, None], masked, pd.Series(gapped):
        assert_same(eupnea.score({"flow": (samples, 10)}), night)
    assert_same(eupnea.score({eupnea.Channel("flow", 10): gapped}), night)
    named = eupnea.score({"AUX": gapped}, rate_hz=10, channels={"flow": "AUX"})
    assert_same(named, night, ["channels"])
    np.testing.assert_array_equal(masked.data, FLOW)


@pytest.fixture(scope="module")
def table():
    """Flow, and SpO2 in every tenth row; 15 s of rows are missing."""
    spo2 = np.where(np.arange(3000) // 200 == 6, 91.0, 97.0)
    spo2[np.arange(3000) % 10 > 0] = np.nan
    frame = pd.DataFrame({"time": np.arange(3000) / 10, "Flow (L/s)": FLOW, "SpO2": spo2})
    return frame.drop(range(2000, 2150))


def moments(frame, zone=None):
    return (pd.Timestamp(START, tz=zone) + pd.to_timedelta(frame["time"], unit="s")).dt.round("ms")


FORMS = {
    "seconds": lambda f: f,
    "named index": lambda f: f.set_index("time"),
    "float index": lambda f: f.set_index("time").rename_axis(None),
    "durations": lambda f: f.assign(time=pd.to_timedelta(f["time"], unit="s")).set_index("time"),
    "nullable": lambda f: f.convert_dtypes(),
    "dict": lambda f: {name: values.to_numpy() for name, values in f.items()},
}
DATED_FORMS = {
    "column": lambda f: f.assign(time=moments(f)),
    "index": lambda f: f.drop(columns="time").set_index(moments(f).rename(None)),
    "zone": lambda f: f.assign(time=moments(f, "Asia/Tokyo")).set_index("time"),
    "text": lambda f: f.assign(time=moments(f).astype(str), note="asleep"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_dataframe_scores_as_its_csv_does(table, tmp_path, form):
    table.to_csv(tmp_path / "night.csv", index=False)
    assert_same(eupnea.score(FORMS[form](table)), eupnea.score(tmp_path / "night.csv"))


@pytest.mark.parametrize("form", DATED_FORMS)
def test_a_dataframe_with_a_clock_keeps_its_start(table, tmp_path, form):
    table.assign(time=moments(table)).to_csv(tmp_path / "night.csv", index=False)
    night = eupnea.score(DATED_FORMS[form](table))
    assert night.recording.start == START
    assert_same(night, eupnea.score(tmp_path / "night.csv"))


def test_a_dataframe_without_times_needs_a_rate_and_all_its_rows(table):
    untimed = table[["Flow (L/s)"]]
    with pytest.raises(RecordingError, match="give one with rate_hz"):
        eupnea.score(untimed)
    assert "index skips rows" in eupnea.score(untimed, rate_hz=10).summary["warnings"][0]
    series = pd.Series(FLOW, name="flow")
    assert_same(eupnea.score(series, rate_hz=10), eupnea.score({"flow": (FLOW, 10)}))


def test_intervals_need_no_rate(tmp_path):
    intervals = pd.DataFrame({"rr_ms": (900 + 80 * np.sin(np.arange(600) / 7)).round()})
    intervals.to_csv(tmp_path / "night.csv", index=False)
    expected = eupnea.score(tmp_path / "night.csv").summary
    assert expected["valid_s"] > 0
    for source in intervals, {"rr_ms": intervals["rr_ms"].tolist()}:
        assert eupnea.score(source).summary == expected


@pytest.mark.parametrize("preload", [False, True])
def test_a_raw_scores_as_its_edf_does_though_mne_resampled_it(edf, preload):
    night = eupnea.score(mne.io.read_raw_edf(edf, preload=preload, verbose="error"))
    assert_same(night, eupnea.score(edf))


def test_a_cropped_raw_keeps_its_clock_and_its_bad_parts_are_gaps(edf):
    raw = mne.io.read_raw_edf(edf, preload=True, verbose="error").pick(["SpO2", "Flow", "ECG"])
    raw.annotations.append([100, 130], [10, 5], ["BAD_motion", "bad"], [[], ["SpO2"]])
    raw.info["bads"] = ["ECG"]
    night = eupnea.score(raw.crop(10))
    assert night.recording.start == START + timedelta(seconds=10)
    assert [flag.onset_s for flag in night.recording.flags] == [50]
    flow, spo2 = (track.read() for track in night.tracks.values())
    assert np.flatnonzero(np.isnan(flow)).tolist() == [*range(25 * 90, 25 * 100)]
    assert np.flatnonzero(np.isnan(spo2)).tolist() == [*range(90, 100), *range(120, 125)]
    assert "'ECG' is marked as bad" in night.summary["warnings"][0]


def test_a_raw_without_a_file_or_a_date_has_its_gaps_in_place():
    info = mne.create_info(["flow"], 10, "misc")
    raw = mne.io.RawArray(FLOW[None], info, first_samp=500, verbose="error")
    raw.set_annotations(mne.Annotations([200], [10], ["BAD"]))
    gapped = np.where(np.arange(len(FLOW)) // 100 == 20, np.nan, FLOW)
    assert_same(eupnea.score(raw), eupnea.score({"flow": (gapped, 10)}))


def test_mnes_volts_are_turned_back_and_a_withheld_start_stays_unknown(tmp_path):
    spo2 = edfio.EdfSignal(np.linspace(90, 98, 60), 1, label="SpO2", physical_dimension="uV")
    edfio.Edf([spo2]).write(tmp_path / "night.edf")
    night = eupnea.score(mne.io.read_raw_edf(tmp_path / "night.edf", verbose="error"))
    np.testing.assert_allclose(next(iter(night.tracks.values())).read(), spo2.data)
    assert night.summary["start"] is None


def test_files_and_samples_in_memory_join_and_get_a_report(tmp_path):
    path = write_edf(tmp_path / "night.edf", {"Flow": (FLOW, 10)})
    oximeter = pd.DataFrame({"time_s": range(300), "spo2": 96})
    assert eupnea.score(path, with_files=oximeter).summary["spo2_valid_s"] > 290
    night = eupnea.score({"flow": (FLOW, 10)}, with_files=[oximeter], features=True, start=START)
    write_night(night, tmp_path / "out", features=True, identify=True)
    assert "&lt;arrays&gt;" in (tmp_path / "out" / "report.html").read_text()
    assert len(pd.read_csv(tmp_path / "out" / "events.csv")) == 1


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        (FLOW, {"rate_hz": 10}, "give a path, a DataFrame"),
        ({}, {}, "it is empty"),
        (pd.DataFrame({"flow": []}), {"rate_hz": 10}, "it is empty"),
        ({"flow": FLOW}, {}, "'flow' has no rate"),
        ({"flow": FLOW}, {"rate_hz": {"flwo": 10}}, "rate_hz names 'flwo'"),
        ({"flow": FLOW}, {"rate_hz": "10"}, "must be a number"),
        ({"flow": (FLOW, 0)}, {}, "rate of 'flow' must be above 0"),
        ({"flow": ([], 10)}, {}, "one row of samples"),
        ({"flow": (FLOW.reshape(2, -1), 10)}, {}, r"shape \(2, 1500\)"),
        ({"flow": (["a", "b", "c"], 10)}, {}, "must be numbers"),
        ({"flow": FLOW, "spo2": FLOW[::10]}, {"rate_hz": 10}, "give each its own"),
        ({"time": FLOW[1:], "flow": FLOW}, {}, "of one length"),
        ({"eeg": (FLOW, 10)}, {}, "no usable channel among 'eeg'"),
        ({"flow": (FLOW, 10)}, {"start": "tonight"}, "must be a datetime"),
    ],
)
def test_bad_input_is_named(source, options, cause):
    with pytest.raises(RecordingError, match=cause):
        eupnea.score(source, **options)


TABLES = ("events", "minutes", "alerts", "beats", "frames")


def test_results_become_dataframes_with_a_row_for_each_item():
    night = eupnea.score(simulated(), start=START)
    events, _, alerts, beats, frames = tables = [night.to_dataframe(name) for name in TABLES]
    assert list(map(len, tables)) == [len(getattr(night, name)) for name in TABLES]
    assert all(len(table) and table["time"].notna().all() for table in tables)
    (apnea,) = events[events["counts_in_index"]].itertuples()
    assert (apnea.time - START).total_seconds() == apnea.onset_s == pytest.approx(60, abs=3)
    assert alerts.loc[0, ["kind", "evidence_source"]].tolist() == ["apnea", "model:apnea"]
    assert frames["monitored"].sum() == night.summary["valid_s"]
    np.testing.assert_array_equal(beats["ptt_ms"], night.beats["ptt_ms"])
    with pytest.raises(EupneaError, match="use one of events"):
        night.to_dataframe("summary")


def test_an_empty_result_has_the_same_columns_and_types():
    full = eupnea.score({"flow": (FLOW, 10)}, start=START)
    empty = eupnea.score({"flow": (breathing(50), 10)}, start=START)
    for name in TABLES:
        types = empty.to_dataframe(name).dtypes.to_dict()
        assert len(types) > 2
        assert types.items() <= full.to_dataframe(name).dtypes.to_dict().items()
    assert empty.to_dataframe().empty


def test_arrays_are_scored_without_importing_pandas_or_mne():
    code = (
        "import sys, eupnea; eupnea.score({'flow': ([0.0, 1.0] * 100, 10)});"
        "sys.exit(bool({'pandas', 'mne'} & sys.modules.keys()))"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
