import numpy as np
import pytest
from numpy.testing import assert_array_equal, assert_equal

from eupnea.devices.boards.healthypi import HealthyPiDecoder, HealthyPiFrame, HealthyPiSettings
from tests.devices.contract import joined
from tests.devices.framed import decode, last_row

FRAME = bytes.fromhex("0AFA140002 38FF E803 A0860100 80380100 420E 0F 61 48 5078 00 000B")
FIELDS = HealthyPiFrame(-200, 1000, 100000, 80000, 3650, 15, 97, 72)


def test_the_vector_decodes():
    assert HealthyPiFrame.parse(FRAME) == FIELDS
    assert FIELDS.pack() == FRAME
    got = joined(HealthyPiDecoder(HealthyPiSettings(port="", ecg_delay_ms=0)).decode(FRAME))
    assert_equal(got, {"ecg": -200, "ppg": -100000, "spo2": 97, "pulse": 72, "thorax": 1000})


def test_the_ppg_waits_for_the_filtered_ecg():
    got = decode("healthypi", FRAME * 100)
    assert np.isnan(got["ppg"]).tolist() == [True] * 80 + [False] * 20
    assert not np.isnan(got["ecg"]).any()


@pytest.mark.parametrize(
    ("change", "row"),
    [
        ({"lead_status": 2}, [np.nan, -100000, 97, np.nan, np.nan]),
        ({"lead_status": 0x20}, [-200, -100000, 97, 72, 1000]),
        ({"spo2": 0, "heart_rate": 0, "ecg": 0}, [0, -100000, np.nan, np.nan, 1000]),
    ],
)
def test_validity_comes_from_flags_and_sentinels(change, row):
    assert_array_equal(last_row("healthypi", FIELDS._replace(**change).pack() * 81), row)


@pytest.mark.parametrize("text", [b"7\n", b"Heart rate: 72\r\nRespiration rate: 15\r\n"])
def test_text_between_frames_is_no_lost_frame(text):
    assert decode("healthypi", (text + FRAME) * 10)["spo2"].tolist() == [97] * 10


def test_a_frame_of_another_firmware_is_refused():
    assert decode("healthypi", FRAME.replace(b"\xfa\x14", b"\xfa\x13") * 10) == {}
