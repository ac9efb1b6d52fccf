"""The PC-60FW."""

import pytest
from numpy import isnan, nan
from numpy.testing import assert_equal

from eupnea.devices import DeviceError
from eupnea.devices.oximeters.pc60fw import MODE, READING, WAVE, frame
from tests.devices.wireless import hear_hex

NUMBERS = "AA 55 0F 08 01 62 44 00 4B 00 C0 3D"
PLETH = "AA 55 0F 07 02 4D CB 49 46 43 AA"
SECOND = NUMBERS + 10 * PLETH


def heard(*frames):
    return hear_hex("pc60fw", *frames)[0]


def wave(*pleth):
    return frame(WAVE, bytes(pleth)).hex()


def test_captured_frames():
    assert_equal(heard(NUMBERS), {"spo2": [98], "pulse": [68]})
    assert_equal(heard("AA 55 0F 08 01 00 00 00 00 00 C0 96"), {"spo2": [nan], "pulse": [nan]})
    assert_equal(heard(PLETH, PLETH), {"ppg": [77, 75, 73, 70, 67] * 2})
    got, decoder = hear_hex("pc60fw", "AA 55 0F 06 21 02 00 00 00 45 AA 55 F0 03 03 02 A8", NUMBERS)
    assert (decoder.poll(0), decoder.battery_percent, got["spo2"][0]) == (b"", 67, 98)


@pytest.mark.parametrize(("flags", "has_wave"), [(2, False), (4, True)])
def test_flagged_numbers_are_not_used(flags, has_wave):
    got = heard(frame(READING, bytes([98, 68, 0, 75, flags, 0xC0])).hex(), PLETH)
    assert isnan([got["spo2"], got["pulse"]]).all()
    assert_equal(isnan(got["ppg"]), [not has_wave] * 5)


def test_numbers_that_outlast_a_collapsed_pulse_wave_are_not_used():
    # As on a real unit: the wave falls to 0 for under a second, and then creeps up.
    collapse = NUMBERS + 3 * PLETH + 7 * wave(0, 0, 0, 0, 0)
    creep = NUMBERS + "".join(wave(*[level] * 5) for level in range(40, 50))
    got = heard(SECOND, collapse, creep, SECOND, SECOND, SECOND)
    assert_equal(got["spo2"], [98, 98, nan, nan, nan, 98])


def test_numbers_beside_a_flat_pulse_wave_are_not_used():
    got = heard(SECOND, 2 * (NUMBERS + 10 * wave(64, 64, 64, 65, 64)))
    assert_equal(got["pulse"], [68, 68, nan])


def test_a_frame_that_is_cut_short_becomes_a_gap_in_its_place():
    got = heard(PLETH, PLETH[:20], PLETH)
    assert_equal(isnan(got["ppg"]), [False] * 5 + [True] * 5 + [False] * 5)


@pytest.mark.parametrize(("frames", "lost"), [((7, 10), 15), ((0, 10), 50), ((9, 11), 0)])
def test_the_readings_reveal_wave_frames_that_were_lost_whole(frames, lost):
    got = heard(SECOND, *(NUMBERS + count * PLETH for count in frames), SECOND)
    assert (len(got["ppg"]), isnan(got["ppg"]).sum(), len(got["spo2"])) == (200, lost, 4)


def test_numbers_that_stop_coming_are_not_held():
    assert_equal(heard(NUMBERS, 50 * PLETH)["spo2"], [98, 98, nan, nan, nan])


def test_a_spot_check_is_refused():
    got, decoder = hear_hex("pc60fw", frame(MODE, bytes([1, 0, 0, 0])).hex(), NUMBERS)
    assert isnan(got["spo2"]).all()
    with pytest.raises(DeviceError, match="choose Continuous"):
        decoder.poll(1)
