import tracemalloc
from datetime import datetime, time, timedelta

import numpy as np
import pytest

from eupnea.errors import RecordingError
from eupnea.recordings import ReadOptions, choose_channels, join_recordings, open_recording, text
from tests.recordings.files import assert_pieces_match_the_whole

START = datetime(2026, 3, 1, 23, 59, 40)
SPO2 = 90.5 + np.arange(40) % 7
RAMP = np.arange(400.0)


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(text, "PIECE_CHARS", 500)


@pytest.fixture
def opened(tmp_path):
    def open_text(content, name="night.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return open_recording(tmp_path / name, ReadOptions(**options))

    return open_text


def oximetry(form="%Y-%m-%d %H:%M:%S", header="Time,SpO2,Pulse", start=START, step_s=1):
    times = (start + timedelta(seconds=step_s * row) for row in range(len(SPO2)))
    return "\n".join([header, *(f"{t:{form}},{x},60" for t, x in zip(times, SPO2, strict=True))])


def flow(times, header="time_s,flow"):
    return "\n".join([header, *(f"{t},{x}" for t, x in zip(times, RAMP, strict=True))])


def track_of(recording, kind, **labels):
    return next(t for c, t in choose_channels(recording, labels).items() if c.kind == kind)


def assert_holds(recording, kind, rate_hz, samples):
    track = track_of(recording, kind)
    assert track.rate_hz == rate_hz
    np.testing.assert_allclose(track.read(), samples)
    assert_pieces_match_the_whole(track)


def with_rows(content, change):
    header, *rows = content.split("\n")
    return "\n".join([header, *change(rows)])


SAVED = {
    "utf-16": lambda t: t.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": lambda t: t.encode("utf-16-be"),
    "code page": lambda t: f"Zoë Müller\n\n{t}".encode("cp1252"),
    "mark and CR": lambda t: t.replace("\n", "\r").encode("utf-8-sig"),
    "decimal commas": lambda t: "sep=;\n" + t.replace(",", ";").replace(".", ","),
    "quoted commas": lambda t: '"' + t.replace(",", '","').replace(".", ",").replace("\n", '"\n"'),
    "capitals": str.upper,
    "empty rows": lambda t: t.replace("\n", "\n,,\n \n"),
    "details": lambda t: f"Night,,\nExported,2026-03-05,\nRows,40,\n,Oximeter,\n{t}\nTotal,3700,1",
    "units": lambda t: t.replace("\n", "\n,%,bpm\n", 1),
    "percent signs": lambda t: t.replace(".5", ".5 %"),
    "fractions": lambda t: t.replace(".5,", "5,").replace(",9", ",0.9"),
    "reversed": lambda t: "\n".join(",".join(row.split(",")[::-1]) for row in t.split("\n")),
}


@pytest.mark.parametrize("saved", SAVED)
def test_a_file_saved_another_way_reads_the_same(opened, saved):
    recording = opened(SAVED[saved](oximetry()), "night.dat")
    assert_holds(recording, "spo2", 1, SPO2)
    assert (recording.start, recording.warnings) == (START, [])


@pytest.mark.parametrize(
    ("form", "header"),
    [
        ("%H:%M:%S %b %d %Y", "Time,Oxygen Level,Pulse Rate"),
        ('"%I:%M:%S%p %b %d, %Y"', "Time,SpO2(%),Pulse Rate(bpm),"),
        ("%H:%M:%S %d/%m/%Y,97,60,0", "时间,血氧,脉率,体动,提醒,提醒2"),
        ("%m/%d/%Y,%I:%M:%S %p", "Date,Time,SpO2(%),PR(bpm)"),
        ("%d.%m.%y %H.%M.%S", "Zeit,SpO2,Puls"),
        ("%d-%b-%y %H:%M:%S", "when,SpO2,HR"),
        ("%Y-%m-%dT%H:%M:%S.000+01:00", "timestamp,spo2,pulse"),
        ("%Y%m%d%H%M%S", "Time,SpO2,Pulse"),
        ("%Y%m%d,%H%M%S", "Date,Time,SpO2,Pulse"),
        ("%Y,%m,%d,%H,%M,%S", "Year,Month,Day,Hour,Minute,Second,SpO2,Pulse"),
        ("2026-03-01 %H:%M:%S", "Time,SpO2,Pulse"),
        ("%s", "time,SpO2,Pulse"),
        ("%s000", "timestamp,SpO2,Pulse"),
    ],
)
def test_any_spelling_of_the_clock_runs_past_midnight(opened, form, header):
    recording = opened(oximetry(form, header, step_s=4))
    assert_holds(recording, "spo2", 0.25, np.full(40, 97) if "97" in form else SPO2)
    assert (recording.start, recording.warnings) == (START, [])


def test_an_ambiguous_date_is_left_out_until_something_settles_it(opened):
    content = oximetry("%d/%m/%Y %H:%M:%S", start=(start := datetime(2026, 3, 1, 2)))
    undated = opened(content)
    assert (undated.start, undated.time_of_day) == (None, time(2))
    assert "--date-order" in undated.warnings[0]
    assert opened(content, date_order="MDY").start == datetime(2026, 1, 3, 2)
    assert opened(content, "O2Ring _20260301020000.csv").start == start
    with pytest.raises(RecordingError, match="--date-order ymd"):
        opened(content, date_order="ymd")


def test_a_clock_without_dates_lines_up_across_midnight(opened):
    later = opened(oximetry("%H:%M:%S", start=START + timedelta(seconds=30)), "b.csv")
    night = join_recordings(opened(oximetry()), [later])
    assert (night.duration_s, night.warnings) == (70, [])


@pytest.mark.parametrize("start", [START, datetime(2026, 3, 2, 0, 59, 40)])
def test_twelve_hour_times_without_am_and_pm(opened, start):
    recording = opened(oximetry("%Y-%m-%d %I:%M:%S", start=start))
    assert_holds(recording, "spo2", 1, SPO2)
    assert "lack AM and PM" in recording.warnings[0]


@pytest.mark.parametrize(
    ("day", "next_hour", "duration_s"),
    [("2026-03-29", "03", 40), ("2026-10-25", "01", 40), ("2026-01-14", "03", 3640)],
)
def test_daylight_saving_is_no_gap_and_no_repeat(opened, day, next_hour, duration_s):
    content = oximetry(start=datetime.fromisoformat(f"{day} 01:59:40"))
    recording = opened(content.replace(" 02:", f" {next_hour}:"))
    assert recording.duration_s == duration_s
    assert ["daylight saving" in w for w in recording.warnings] == [True] * (duration_s == 40)


@pytest.mark.parametrize(
    ("change", "missing", "warning"),
    [
        (lambda rows: rows[::-1], [], "out of order"),
        (lambda rows: rows[20:] + rows[:20], [], "out of order"),
        (lambda rows: rows + rows, [], "repeat"),
        (lambda rows: sorted(rows + rows), [], "repeat"),
        (lambda rows: rows[:5] + rows[15:], range(5, 15), None),
        (lambda rows: [*rows[:9], rows[9].replace("2026", "2062"), *rows[10:]], [9], "line 11"),
        (lambda rows: [*rows[:9], rows[9].replace(",9", ",x9"), *rows[10:]], [9], "line 11"),
        (lambda rows: [*rows[:9], rows[9].replace(".", ","), *rows[10:]], [9], "line 11"),
        (lambda rows: [*rows[:-1], rows[-1][:19] + ",255,65535"], [39], None),
        (lambda rows: [rows[0][:19] + ",--,- -", *rows[1:]], [0], None),
    ],
)
def test_a_bad_row_costs_only_itself(opened, change, missing, warning):
    recording = opened(with_rows(oximetry(), change))
    assert_holds(recording, "spo2", 1, np.where(np.isin(range(40), missing), np.nan, SPO2))
    assert np.nanmax(track_of(recording, "pulse").read()) == 60
    assert warning in " ".join(recording.warnings) if warning else not recording.warnings


@pytest.mark.parametrize(
    ("content", "options", "rate_hz"),
    [
        (flow(RAMP / 25), {}, 25),
        (flow(np.round(RAMP / 256, 3)), {}, 256),
        (flow(RAMP / 25 + np.random.default_rng(0).uniform(0, 0.02, 400)), {}, 25),
        (flow(RAMP * 40 + 5000, "Time (ms),Flow (L/min)"), {}, 25),
        (flow((f'"{40 * i:,}"' for i in range(400)), "millis,flow"), {}, 25),
        (flow(RAMP * 40, "time,flow"), {}, 25),
        (flow(RAMP, "time,flow"), {"rate_hz": 25}, 25),
        (flow(RAMP, "time,flow"), {"time_unit": "ms"}, 1000),
        (flow(f"23:00:{i // 25:02}" for i in range(400)), {}, 25),
        (flow(f"00:{i / 10:04.1f}" for i in range(400)), {}, 10),
        (flow(RAMP / 25, "# t flow").replace(",", "  "), {}, 25),
        (flow((f"{40 * i} ms" for i in range(400)), "time,flow"), {}, 25),
        (flow(RAMP // 10 / 5 + RAMP % 10 / 10_000), {}, 50),
        (flow(RAMP / 25, "Time since start [s],flow"), {}, 25),
        (flow(f'"{i + 1}",{i / 25}' for i in range(400)), {}, 25),
        (flow(RAMP, "n,flow"), {"rate_hz": 12.5}, 12.5),
        (flow(RAMP, "# Low-pass 5 Hz\n# Sample rate: 50\nn,flow"), {}, 50),
        (flow(RAMP, "n,flow (50 Hz)"), {}, 50),
    ],
    ids=lambda value: str(value)[:24],
)
def test_the_rate_comes_from_times_the_file_or_the_user(opened, content, options, rate_hz):
    track = track_of(opened(content, **options), "flow")
    assert track.rate_hz == pytest.approx(rate_hz, rel=2e-3)
    np.testing.assert_array_equal(track.read(), RAMP)


def test_numbers_as_spreadsheets_format_them(opened):
    cells = ["(0.5)", "0.5-", "\u22120.5", "5E-1", "1 000.5", '"1,000.5"', "0.5 L/s"]
    recording = opened("\n".join(["n,flow", *(f"0,{cell}" for cell in cells)]), rate_hz=1)
    assert track_of(recording, "flow").read().tolist() == [-0.5] * 3 + [0.5, 1000.5, 1000.5, 0.5]


def test_coarse_times_keep_a_gap_in_place(opened):
    content = flow(f"23:00:{i // 25 + 10 * (i >= 200):02}" for i in range(400))
    samples = track_of(opened(content), "flow").read()
    np.testing.assert_array_equal(np.r_[samples[:200], samples[450:]], RAMP)
    assert np.isnan(samples[201:449]).all()


def test_a_slow_channel_in_a_fast_table_keeps_its_own_rate(opened):
    rows = (f"{i / 10},{i},{'' if i % 10 else SPO2[i // 10]}" for i in range(400))
    recording = opened("\n".join(["time,flow,spo2", *rows]))
    assert_holds(recording, "flow", 10, RAMP)
    assert_holds(recording, "spo2", 1, SPO2)


def test_contec_rows_are_a_second_apart_from_the_time_in_the_name(opened):
    recording = opened("SPO2,PULSE\n97,60\n127,255\n0,0\n96,61\n", "x_20260301235940.csv")
    assert_holds(recording, "pulse", 1, [60, np.nan, np.nan, 61])
    assert recording.start == START
    assert "--rate" in recording.warnings[0]


def test_readings_may_begin_late_and_an_unknown_scale_is_reported(opened):
    assert track_of(opened("SpO2,PR\n" + "--,--\n" * 500 + "95,60"), "spo2").read()[500] == 95
    assert "not in percent" in opened(oximetry().replace(".", "")).warnings[0]


def test_a_title_is_not_taken_for_the_header(opened):
    recording = opened("Ann Example,\n" + "5,7\n6,8\n" * 9, rate_hz=10)
    assert [track.label for track in recording.tracks] == ["column 1", "column 2"]


def test_any_column_can_be_named_and_a_patient_never_is(opened):
    recording = opened("Patient name: Ann Example\n" + "0.5\n-0.5\n" * 9, rate_hz=10)
    assert track_of(recording, "flow", flow="column 1").count == 18
    assert recording.identity == {"name": "Ann Example"}
    assert "Ann" not in repr(recording)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (flow(RAMP, "n,flow"), "--rate HZ"),
        (flow(["late"] * 400), "neither numbers nor clock times"),
        (flow(RAMP, "time,flow"), "--time-unit"),
        (flow(f"{i // 60}:{i % 60:02}" for i in range(400)), "--time-unit"),
        (flow(RAMP % 200 / 25), "line 202 its clock goes back"),
        (flow(RAMP * 10_000), "limit is 31"),
        (flow(RAMP / 25).replace(".", ","), "semicolons"),
        ("t," * 2000 + "\n" + "1," * 2000, "limit is 1024"),
        ("1" * 2_000_000, "a line of over"),
        (b"PK\3\4" + bytes(range(256)), "save the sheet as CSV"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_what_cannot_be_told_is_refused_with_the_way_out(opened, content, cause):
    with pytest.raises(RecordingError, match=cause):
        opened(content)


def test_memory_does_not_grow_with_length(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "PIECE_CHARS", 4000)

    def peak_bytes(rows):
        path = tmp_path / "long.csv"
        path.write_text("time_s,flow\n" + "".join(f"{i / 25},{i % 97}\n" for i in range(rows)))
        tracemalloc.start()
        (track,) = open_recording(path).tracks
        assert track.read(rows - 1, rows)[0] == (rows - 1) % 97
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    peak_bytes(100)  # patterns are compiled once
    assert peak_bytes(12_000) < 1.5 * peak_bytes(1200)
