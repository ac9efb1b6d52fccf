"""Lines as boards' libraries, logs and bedside monitors print them."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from eupnea.devices.lines.driver import DRIVER
from eupnea.devices.lines.fields import split_batch
from tests.devices.bench import chunk_sizes, decode_in_chunks
from tests.devices.contract import joined
from tests.devices.lines.test_lines import BOOT, BOTH, FLOW, NAN, opened, printed, read

FORMS = [
    "\x1b[0;32mI ({ms}) main: flow={flow} spo2=97\x1b[0m\r\n",
    "I ({ms}) adc: {flow},97\n",
    'I ({ms}) mqtt: {{"flow": {flow}, "spo2": 97}}\n',
    "[{ms:6}][I][main.cpp:42] loop(): Flow: {flow} SpO2: 97\n",
    "[00:00:01.234,000] <inf> app: flow: {flow}, spo2: 97\n",
    "<info> app: flow={flow} spo2=97\n",
    "INFO:root:flow={flow} spo2=97\n",
    "[{ms}] {flow} 97\n",
    "22:41:07.120 -> {flow},97\n",
    "2031-03-09T22:41:07Z,{flow},97\n",
    "09.03.2031 22:41:07;{flow};97\n",
    "Flow:{flow}L/s / SpO2:97%\n",
    "Flow: {flow} - SpO2: 97 %\n",
    "Sensor 1: flow={flow}, spo2=97\n",
    "flow={flow} state=OK spo2=097% co=--.-% flags=0A3F err=0\n",
    "Flow {flow} SpO2 97\n",
    "DATA,{flow},97\n",
    "({flow}, 97)\n",
    "<{flow},97>\n",
    "${flow} 97;\n",
    "{{'flow': {flow}, 'spo2': 97}}\n",
    '{{"time": "22:41", "sdp": {{"flow": {flow}}}, "spo2": "97"}}\n',
]
MESSAGES = (
    b"\x1b[0;32mI (31) boot: chip revision: 3\x1b[0m\nI (40) cpu: 240\nLimits: flow=9 spo2=85\n"
    b"E (52) main: flow=7 spo2=7\nRetry 3\n22:41:07\n--- ---\n"
)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_among_messages_that_look_like_it(form):
    lines = printed(form)
    lines.insert(400, b"Average of the last minute: flow=9 spo2=85\n")
    got = read(BOOT + MESSAGES + b"".join(lines), channels=BOTH)
    assert_array_equal(got["flow"][np.isfinite(got["flow"])], FLOW)
    assert len(got["flow"]) <= len(FLOW) + 1
    assert set(got["spo2"][np.isfinite(got["spo2"])]) == {97}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("junk", [b"\xf7", b"x", b"_"])
def test_a_corrupted_number_is_one_invalid_sample(form, junk):
    flow = np.where(np.arange(750) == 300, 0.1234, FLOW)
    data = b"".join(printed(form, flow)).replace(b"0.1234", b"0.1" + junk + b"34")
    assert_array_equal(read(data, channels=BOTH)["flow"], np.where(flow == 0.1234, NAN, flow))


@given(st.sampled_from(FORMS), chunk_sizes, st.binary(max_size=300))
def test_any_split_gives_the_same_samples(form, sizes, junk):
    lines = printed(form, FLOW[:90])
    data = b"".join([*lines[:40], junk, *lines[45:]])
    got = joined(decode_in_chunks(opened(channels=BOTH), data, sizes))
    np.testing.assert_equal(got, read(data, channels=BOTH))


def test_letters_name_channels_only_once_they_are_given():
    data = b"P500\nR61\nT984\nP510\nP520\nR62\nT967\nP530\nP540\n"
    got = read(data, channels=["ppg", "pulse"], labels={"ppg": "P", "pulse": "R"})
    assert_array_equal([got["ppg"], got["pulse"]], [[500, 510, 520, 530], [61, 61, 62, 62]])
    decoder = opened(channels=["ppg"])
    assert decoder.decode(data * 50) == []
    assert "labels" in decoder.advice


def test_a_letter_in_place_of_a_digit_is_damage_each_time():
    assert_array_equal(read(b"512\nx13\n514\nx15\n516\n")["flow"], [512, NAN, 514, NAN, 516])


def test_channels_under_different_tags_of_a_log():
    got = read(b"I (1) air: flow=1\nI (2) oxi: spo2=97\n" * 100, channels=BOTH)
    assert_array_equal(got["flow"], np.ones(100))
    assert_array_equal(got["spo2"][-50:], 97)


@pytest.mark.parametrize(
    "off",
    [
        b"03/09/31 22:41:07 SN=12AB SPO2=---% BPM=--- PI=--.--% ALARM=0C20",
        b"HR=75, HRvalid=0, SPO2=100, SPO2Valid=0",
        b"Pulse: n/a / SpO2: None",
        b"--,--",
    ],
)
def test_no_reading_is_invalid(off):
    on = b"97,60\n" if off == b"--,--" else b"spo2=97 hr=60\n"
    got = read(on + off + b"\n" + on, channels=["spo2", "pulse"], rate_hz=1)
    assert_array_equal([got["spo2"], got["pulse"]], [[97, NAN, 97], [60, NAN, 60]])


@pytest.mark.parametrize(
    "line",
    [
        b"E (120) i2c: -1",
        b"W (120) sensor: flow=0",
        b"[E][sdp.cpp:12] read(): 0",
        b"Error: 5",
        b"Read failed: code=5",
        b"E1",
        b"Retry 3",
        b"a5 f0 c3",
        b"2031-03-09 22:41:07",
        b"192.168.1.20",
        b"120/80",
        b"----",
        b"Sensor: off",
        b"$GPGLL,4916.45,N,12311.12,W,225444,A*31",
    ],
)
def test_a_message_is_no_signal_however_often_it_comes(line):
    assert read((line + b"\r\n") * 300) == {}


@pytest.mark.parametrize(
    ("channels", "batch"),
    [
        (["flow"], lambda x: x),
        (["flow"], lambda x: {"t": 5, "samples": x}),
        (BOTH, lambda x: [[value, 97] for value in x]),
        (BOTH, lambda x: [{"spo2": 97, "flow": value} for value in x]),
        (BOTH, lambda x: {"flow": x, "spo2": 97, "rssi": -60}),
    ],
)
def test_a_board_on_the_network_may_send_batches_in_json(channels, batch):
    device = DRIVER.make(DRIVER.settings(listen="127.0.0.1:7001", channels=channels))
    data = "".join(f"\n{json.dumps(batch(list(x)))}\n" for x in np.split(FLOW, 3)).encode()
    got = joined(decode_in_chunks(device.board.make_decoder(), data, [700]))
    assert_array_equal(got["flow"], FLOW)
    assert_array_equal(got.get("spo2", 97), 97)


@pytest.mark.parametrize("rest", [{"spo2": "9" * 9000}, {"k" * 9000: [1] * 2000}])
def test_a_batch_cannot_swell_as_it_is_split(rest):
    line = json.dumps({"flow": [1] * 2000} | rest).encode()
    assert sum(map(len, split_batch(line, 1))) < 10 * len(line)
