"""Body position from files, and the index in each."""

import edfio
import numpy as np
import pytest
import wfdb

from eupnea.cli.score_display import print_night
from eupnea.config.validation import validate
from eupnea.devices import replay
from eupnea.devices.simulator import Episode, SimulatedPatient
from eupnea.errors import RecordingError
from eupnea.recordings.position import read_legend
from eupnea.screening import score
from eupnea.screening.report import render_report
from eupnea.signals import Kind, Position

SPO2 = 95 + np.arange(120) % 3.0
THEIRS = np.repeat([3.0, 0.0, 1.0], 40)
OURS = np.repeat([Position.SUPINE, Position.LEFT, Position.UPRIGHT], 40)
LEGEND = "3=supine, 0=left, 1=upright"
WORDS = np.repeat(["Supine", "left side", "sitting"], 40)


def edf(folder, *signals):
    edfio.Edf([edfio.EdfSignal(SPO2, 1, label="SpO2"), *signals]).write(folder / "a.edf")
    return folder / "a.edf"


def coded(**fields):
    return edfio.EdfSignal(np.repeat(THEIRS, 4), 4, label="Body Pos", **fields)


def table(folder, cells, name="position", above=""):
    rows = (f"{t},{spo2},{cell}\n" for t, (spo2, cell) in enumerate(zip(SPO2, cells, strict=True)))
    (folder / "a.csv").write_text(f"{above}time_s,spo2,{name}\n" + "".join(rows))
    return folder / "a.csv"


def record(folder):
    signals, names = np.column_stack((SPO2, THEIRS)), ["SpO2", "Position"]
    keys = {"fmt": ["16"] * 2, "comments": [LEGEND], "write_dir": str(folder)}
    wfdb.wrsamp("a", 1, ["%", "NU"], names, signals, **keys)
    return folder / "a.hea"


def told(night):
    return " ".join(night.summary["warnings"])


@pytest.mark.parametrize(
    "source",
    [
        lambda folder: edf(folder, coded(transducer_type=LEGEND)),
        lambda folder: edf(folder, coded(prefiltering="Supine:3 Left:0 Upright:1")),
        record,
        lambda folder: table(folder, WORDS),
        lambda folder: table(folder, THEIRS, above=f"# position: {LEGEND}\n"),
        lambda folder: table(folder, THEIRS, name="Posture (3=back 0=left 1=up)"),
        lambda _: {"spo2": (SPO2, 1), "position": (WORDS, 1)},
        lambda _: {"spo2": (SPO2, 1), Kind.POSITION: (OURS, 1)},
        lambda _: {"time_s": np.arange(120), "spo2": SPO2, "position": WORDS},
    ],
)
def test_what_a_file_declares_is_used(source, tmp_path):
    night = score(source(tmp_path))
    np.testing.assert_equal(night.frames["position"], OURS)
    assert "position" not in told(night).lower()


@pytest.mark.parametrize(
    "source",
    [
        lambda folder: edf(folder, coded()),
        lambda folder: table(folder, THEIRS),
        lambda _: {"spo2": (SPO2, 1), "position": (THEIRS, 1)},
    ],
)
def test_bare_codes_are_left_out_until_the_user_says_what_they_mean(source, tmp_path):
    night = score(source(tmp_path))
    assert night.summary["positions"] is None
    assert "its codes (0, 1, 3) differ by maker" in told(night)
    assert "--position 0=supine" in told(night)
    np.testing.assert_equal(score(source(tmp_path), position=LEGEND).frames["position"], OURS)


def test_codes_and_words_without_a_meaning_are_unknown_and_named(tmp_path):
    night = score(edf(tmp_path, coded()), position="supine=3,left=0")
    assert night.summary["positions"]["unknown"]["time_s"] == 40
    assert "codes without a meaning (1)" in told(night)
    night = score(table(tmp_path, ["supine"] * 100 + ["non-supine"] * 20), position="1=prone")
    assert [night.summary["positions"][key]["time_s"] for key in ("supine", "unknown")] == [100, 20]
    assert "hold no position" in told(night)


@pytest.mark.parametrize("text", ["", "supine", "1=supine,1=left", "1=supine,2=lft", "prone=9s"])
def test_a_wrong_hint_is_refused(text, tmp_path):
    with pytest.raises(RecordingError, match="give each code once"):
        score(edf(tmp_path, coded()), position=text)


@pytest.mark.parametrize("text", ["non-supine=1", "HP:0.1Hz setup: 2", "1=left 1=right"])
def test_other_text_is_no_legend(text):
    assert read_legend(text) == {}


def test_a_list_of_turns_beside_the_night(tmp_path):
    (tmp_path / "b.csv").write_text("time_s,position\n0,supine\n10,left\n100,prone\n120,prone\n")
    night = score(edf(tmp_path), with_files=tmp_path / "b.csv")
    np.testing.assert_equal(night.frames["position"], np.repeat([1, 2, 4], [10, 90, 20]))


def test_a_word_each_epoch_does_not_lengthen_the_night(tmp_path):
    night = score(table(tmp_path, ["" if t % 25 else "left" for t in range(120)]))
    assert night.summary["duration_s"] == 120
    assert night.summary["positions"]["left"]["time_s"] >= 100


def test_an_accelerometer_is_assumed_aloud_or_shown(tmp_path):
    xyz = np.repeat([[0.9, 0, 0.1], [0.1, 0, -0.9], [0, 1, 0]], 400, axis=0)
    axes = [edfio.EdfSignal(x, 10, label=f"Accel {a}") for a, x in zip("XYZ", xyz.T, strict=True)]
    path = edf(tmp_path, *axes)
    assumed = score(path)
    assert assumed.frames["position"][[20, 60, 100]].tolist() == [3, 4, 5]
    assert "assumes that the accelerometer" in told(assumed)
    for hint in "supine=10s,left=60s", "supine=9/0/1, left=1/0/-9":
        shown = score(path, position=hint, channels={"position": "Accel X,Accel Y,Accel Z"})
        assert shown.frames["position"][[20, 60, 100]].tolist() == [1, 2, 5]
        assert "assumes" not in told(shown)
    for hint, words in ("supine=10s,left=20s", "quarter turn"), ("supine=500s", "no signal then"):
        with pytest.raises(RecordingError, match=words):
            score(path, position=hint)


def test_replay_plays_a_file_s_position_only_when_asked(tmp_path):
    keys = {"path": str(edf(tmp_path, coded(transducer_type=LEGEND)))}
    for more, kinds in ({}, ["spo2"]), ({"position": "Body Pos"}, ["spo2", "position"]):
        device = replay.replay(validate(replay.ReplaySettings, keys | {"labels": more}, tmp_path))
        assert [channel.kind for channel in device.channels] == kinds


@pytest.fixture(scope="module")
def nights():
    """A night without position, and with it: 40 min supine, 35 left, 10 right and 5 unknown."""
    onsets_s = [*range(200, 2200, 200), 2395, 3000, 4700, 5200]
    script = [Episode(onset_s=s, duration_s=25, type="obstructive_apnea") for s in onsets_s]
    flow, spo2 = SimulatedPatient(rates_hz={"flow": 10, "spo2": 1}, script=script).advance(5400)
    arrays = {"flow": (flow.samples, 10), "spo2": (spo2.samples, 1)}
    codes = np.repeat([1, 2, 3, np.nan], [2402, 2098, 600, 300])
    return score(arrays), score(arrays | {Kind.POSITION: (codes, 1)})


def test_position_changes_nothing_else(nights):
    plain, night = nights
    assert (night.events, night.alerts) == (plain.events, plain.alerts)
    changed = {key for key, value in night.summary.items() if value != plain.summary[key]}
    assert changed == {"positions", "channels", "signals"}


def test_each_position_has_its_events_and_enough_time_has_an_index(nights):
    positions = nights[1].summary["positions"]
    events = {"supine": 11, "left": 1, "right": 1, "prone": 0, "unknown": 1, "non_supine": 2}
    assert {name: positions[name]["events"] for name in events} == events
    assert positions["supine"]["events_per_hour"] == pytest.approx(16.5, abs=0.3)
    assert positions["non_supine"]["events_per_hour"] == 2.67
    assert (positions["right"]["time_s"], positions["right"]["events_per_hour"]) == (600, None)


def test_the_terminal_and_the_report_show_it(nights, tmp_path, capsys):
    print_night(tmp_path, tmp_path, nights[1].summary)
    printed = capsys.readouterr().out
    assert "2.67 events an hour" in printed
    assert "too little valid time" in printed
    assert ["By body position" in render_report(night) for night in nights] == [False, True]
