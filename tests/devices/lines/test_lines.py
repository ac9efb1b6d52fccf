import contextlib
import os
import resource
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from eupnea.config.validation import validate
from eupnea.devices.lines.driver import LinesSettings
from eupnea.devices.transports.serial_port import read_port
from eupnea.errors import ConfigError, DeviceError
from eupnea.signals import Gap
from tests.devices.bench import (
    bytes_held,
    chunk_sizes,
    decode_in_chunks,
    decoder_of,
    foreign_streams,
)
from tests.devices.contract import emulated, emulator_of, joined, patient_for, read_device

NAN = np.nan
BOTH = ["flow", "spo2"]
FLOW = np.round(np.sin(np.arange(750) / 100), 3)
BOOT = (
    b"ets Jun  8 2016 00:22:57\r\n\r\nrst:0x1 (POWERON_RESET),boot:0x13 (SPI_FAST_FLASH_BOOT)\r\n"
    b"configsip: 0, SPIWP:0xee\r\nmode:DIO, clock div:1\r\nload:0x3fff0030,len:1184\r\n"
    b"\xfe\x8c\x00r\x9c\x12\n=======\nFound 2 sensors\nVersion: 1.2\n3 devices\nFlow sensor ready\n"
    b"Calibrating: 10%\nCalibrating: 50%\nCalibrating: 90%\nSFM3300 init OK\r\n"
)
FORMS = [
    "{flow},97\r\n",
    "{flow} 97\n",
    "{flow};97;\r",
    "{ms},{flow},97,\r\n",
    "{us}\t{flow}\t97\r\n",
    "spo2:97\ttemp:21.5\tflow:{flow}\n",
    "Flow: {flow} L/s, SpO2 = 97%\r\n",
    "Flow (L/s): {flow} | SpO2 (%): 97\r\n",
    "t={ms} flow_lps={flow} spo2=97\n",
    "F:{flow} O2:97\n",
    '{{"id": "a1", "ms": {ms}, "flow": {flow}, "spo2": 97}}\n',
    "[{flow}, 97]\n",
    "flow:{flow}\nspo2:97\n",
    ">flow:{flow}\n>temp:21\n>spo2:97\n",
]


def printed(form, flow=FLOW):
    return [
        form.format(flow=value, ms=9000 + 4 * i, us=(2**32 - 800_000 + 4000 * i) % 2**32).encode()
        for i, value in enumerate(flow)
    ]


def opened(**settings):
    decoder = decoder_of("lines", **settings)
    decoder.poll(0.05)
    return decoder


def read(data, **settings):
    return joined(opened(**settings).decode(data))


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        (b"512\r\n", {"flow": 512}),
        (b"1200,0.25,97,\r\n", {"ecg": 1200, "flow": 0.25, "spo2": 97}),
        (b"flow:-0.25\tspo2:97\n", {"flow": -0.25, "spo2": 97}),
        (b"Flow: -0.25 L/s, SpO2 = 97%\r\n", {"flow": -0.25, "spo2": 97}),
        (b"SFM3300 init OK\r\n", {}),
    ],
)
def test_the_vectors(line, expected):
    got = read(line, channels=list(expected) or ["flow"])
    assert {name: list(x) for name, x in got.items()} == {k: [v] for k, v in expected.items()}


@pytest.mark.parametrize("form", FORMS)
def test_each_way_of_printing_with_boot_text_and_messages(form):
    lines = printed(form)
    lines.insert(400, b"Battery low: charge within 20 minutes\r\nvbat: 3.4\n")
    got = read(BOOT + b"".join(lines), channels=BOTH)
    assert_array_equal(got["flow"], FLOW)
    assert_array_equal(got["spo2"], 97)


def test_a_banner_with_one_number_is_no_sample():
    assert_array_equal(read(BOOT + b"".join(printed("{flow}\n")))["flow"], FLOW)


@pytest.mark.parametrize("header", [b"spo2 flow", b"SpO2 (%),Flow (L/s)", b"# spo2:\tflow:"])
def test_a_header_names_the_columns(header):
    assert_array_equal(read(header + b"\n97,0.5\n96,0.6\n", channels=BOTH)["flow"], [0.5, 0.6])


def test_columns_are_skipped_and_labels_chosen():
    assert read(b"7,8,0.5,9\n", channels=["millis", "skip", "flow", "skip"])["flow"] == [0.5]
    got = read(b"B:97\nA:1\nB:96\nA:2\nB:95\n", channels=BOTH, labels={"flow": "A", "spo2": "b"})
    assert_array_equal([got["flow"], got["spo2"]], [[1, 2], [96, 95]])


def test_a_reading_that_is_printed_seldom_is_held_and_then_expires():
    got = read(b"spo2:97\n" + b"flow:1\n" * 1001, channels=BOTH)
    assert_array_equal(got["flow"], np.ones(1000))
    assert_array_equal(got["spo2"][[0, 700, 800]], [97, 97, NAN])


def test_failed_numbers_are_invalid_samples():
    got = read(b"1,97\nnan,-999\novf,inf\n!\n-999,96\n!,95\n-998,9\n-999,9\n", channels=BOTH)
    assert_array_equal(got["flow"], [1, NAN, NAN, NAN, NAN, NAN, -998, -999])
    assert_array_equal(got["spo2"], [97, NAN, NAN, NAN, 96, 95, 9, 9])


def test_the_half_line_at_the_start_is_no_value():
    assert_array_equal(joined(decoder_of("lines").decode(b"12\n512\n"))["flow"], [NAN, 512])
    assert_array_equal(joined(decoder_of("lines").decode(b"\n512\n"))["flow"], [512])


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("junk", [b"\xf7", b"x", b"_"])
def test_a_corrupted_line_costs_one_sample(form, junk):
    flow = FLOW.copy()
    flow[300] = 0.123
    lines = printed(form, flow)
    lines[300] = lines[300].replace(b"0.123", b"0.1" + junk + b"3")
    flow[300] = NAN
    assert_array_equal(read(b"".join(lines), channels=BOTH)["flow"], flow)


@pytest.mark.parametrize("form", [form for form in FORMS if "{ms}" in form or "{us}" in form])
def test_a_clock_marks_lost_lines_even_as_it_wraps(form):
    lost = [100, 102, *range(195, 230), 500]
    lines = [line for i, line in enumerate(printed(form)) if i not in lost]
    pieces = opened(channels=BOTH).decode(b"".join(lines))
    expected = FLOW.copy()
    expected[lost] = NAN
    assert_array_equal(joined(pieces)["flow"], expected)
    assert [p.count for p in pieces if isinstance(p, Gap) and p.channel == "flow"] == [1, 1, 35, 1]


@pytest.mark.parametrize("channels", [["flow"], ["time", "flow"]])
@pytest.mark.parametrize("step_ms", [0.9, 1.3, 4.0, 4.4, 10.0])
def test_a_clock_that_runs_slow_jitters_and_restarts_makes_no_gap(channels, step_ms):
    rng = np.random.default_rng(0)
    step_ms = max(step_ms, 1.3) if channels == ["flow"] else step_ms
    stamps = (np.arange(750) % 400 + rng.uniform(0, 0.2, 750)) * step_ms
    data = "".join(f"{int(t)},{x}\n" for t, x in zip(stamps, FLOW, strict=True)).encode()
    assert_array_equal(read(data, channels=channels)["flow"], FLOW)


@pytest.mark.parametrize("stamp", [b"10900", b"90200", b"1200"])
def test_a_damaged_clock_digit_is_no_gap(stamp):
    got = read(b"".join(printed("{ms},{flow}\n")).replace(b"10200", stamp))["flow"]
    assert_array_equal(got, np.where(np.arange(750) == 300, NAN, FLOW))


def test_a_signal_is_not_taken_for_a_clock_for_long():
    counts = np.round(2048 + 640 * np.sin(np.arange(15_000) * 2 * np.pi / 1000)).astype(int)
    decoder = opened()
    decoder.decode(b"".join(printed("{flow},97\n", counts[:1000])))
    assert decoder.decode(b"".join(printed("{flow},97\n", counts[1000:]))) == []
    assert "has 2 fields" in decoder.advice


@given(st.sampled_from(FORMS), chunk_sizes, st.binary(max_size=700))
def test_any_split_gives_the_same_samples(form, sizes, junk):
    lines = printed(form, FLOW[:200])
    data = BOOT + b"".join([*lines[:90], junk, *lines[99:]])
    got = joined(decode_in_chunks(opened(channels=BOTH), data, sizes))
    np.testing.assert_equal(got, read(data, channels=BOTH))


@given(st.sampled_from(FORMS), st.integers(0, 600), st.integers(0, 300), st.binary(max_size=300))
def test_it_is_back_in_step_within_a_second_of_damage(form, at, lost, junk):
    lines = printed(form, FLOW[:500])
    before = b"".join(lines[:150])
    data = before[:at] + junk + before[at + lost :] + b"".join(lines[150:])
    assert_array_equal(read(data, channels=BOTH)["flow"][-300:], FLOW[200:500])


@given(st.binary(min_size=1, max_size=30) | st.sampled_from([b"a%d:1\n", b"%d,1,2\n", b"[%d"]))
def test_its_buffers_are_bounded(pattern):
    decoder = opened()
    decoder.decode(b"1\n" + b"".join(pattern.replace(b"%d", b"%d" % i) for i in range(1500)))
    assert bytes_held(decoder) < 1200


def test_other_protocols_give_no_samples():
    for stream in foreign_streams("lines"):
        assert opened().decode(stream) == []


def complaint(rig, data, **settings):
    pty, decoder = rig.pty(), opened(**settings)
    decoder.patience_s, samples, chunks = 0.3, [], iter(data)
    decoder.poll = lambda now_s: pty.write(next(chunks, b""))
    with pytest.raises(DeviceError, match="unreadable stream") as caught:
        samples.extend(read_port(str(pty.path), decoder, threading.Event()))
    return joined(piece for pieces in samples for piece in pieces), str(caught.value), decoder


def test_a_port_works_on_a_descriptor_too_high_for_select(rig):
    if resource.getrlimit(resource.RLIMIT_NOFILE)[0] < 2000:
        pytest.skip("needs `ulimit -n 2000`")
    pty, decoder = rig.pty(), opened()
    decoder.poll = lambda now_s: pty.write(b"1.5\n") or b"?"
    with contextlib.ExitStack() as stack:
        for _ in range(1024):
            stack.callback(os.close, os.dup(pty.fd))
        stream = read_port(str(pty.path), decoder, threading.Event())
        assert joined(next(stack.enter_context(contextlib.closing(stream))))["flow"][0] == 1.5
    assert os.read(pty.fd, 1) == b"?"


def test_a_pause_within_a_number_and_then_endless_bytes(rig):
    samples, message, decoder = complaint(rig, [b"12", b"", b"", b"3.4\n", *[b"7" * 2000] * 50])
    assert list(samples["flow"]) == [123.4]
    assert "no line" in message
    assert bytes_held(decoder) < 1000


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (b"0.25,97", ["'0.25,97'", "2 fields", "channels = ['flow']", "'skip'"]),
        (b"1,2,3", ["'1,2,3'", "3 fields"]),
        (b"ecg:5", ["'ecg:5'", "labels"]),
    ],
)
def test_the_wrong_fields_are_shown_with_what_to_set(rig, line, words):
    samples, message, _ = complaint(rig, [(line + b"\r\n") * 200])
    assert not samples
    assert all(word in message for word in words), message


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"channels": ["flow", "flow"]}, "'flow' is there twice"),
        ({"channels": ["flwo"]}, "did you mean 'flow'"),
        ({"channels": ["skip"]}, "at least one signal"),
        ({"channels": ["ecg"], "gain": 2}, "for airflow"),
        ({"gain": 0}, "gain of 0"),
        ({"linearise": True}, "needs 'cannula'"),
        ({"labels": {"ecg": "A"}}, "not in channels"),
    ],
)
def test_bad_settings_name_the_cause(tmp_path, settings, cause):
    with pytest.raises(ConfigError, match=cause):
        validate(LinesSettings, {"port": ""} | settings, tmp_path)


@pytest.mark.parametrize(
    "settings",
    [{}, {"channels": ["time", "ecg", "skip", "flow"], "labels": {"flow": "F"}, "gain": -0.01}],
)
def test_the_emulator_is_read_through_a_port(settings):
    emulator = emulator_of("lines", **settings)
    with emulated(emulator, speed=5) as port:
        flow = read_device("lines", 2, port=port, **settings)["flow"][1:500]
    seconds = patient_for(emulator)
    played = np.concatenate([next(seconds)["flow"] for _ in range(60)])
    windows = np.lib.stride_tricks.sliding_window_view(played, len(flow))
    assert_allclose(flow, windows[np.abs(windows[:, :9] - flow[:9]).sum(1).argmin()], atol=1e-5)
