"""A BerryMed on a cable or over Bluetooth."""

import pytest
from numpy import nan
from numpy.testing import assert_equal

from eupnea.devices.oximeters.berrymed import BerryMedSettings
from tests.devices.wireless import hear_hex


@pytest.mark.parametrize(
    ("frame", "row"), [("C5 40 08 48 61", [64, 97, 72]), ("80 00 50 7F 7F", [nan] * 3)]
)
def test_documented_frames_in_notifications(frame, row):
    got, _ = hear_hex("berrymed", *[4 * frame] * 3)
    assert_equal([samples[-1] for samples in got.values()], row)


@pytest.mark.parametrize("keys", [{}, {"port": "/dev/ttyUSB0", "address": "BerryMed"}])
def test_it_needs_exactly_one_link(keys):
    with pytest.raises(ValueError, match=r"give port.* or address"):
        BerryMedSettings(**keys)
