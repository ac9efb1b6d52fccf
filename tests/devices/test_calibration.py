import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal

from eupnea.devices.calibration import Calibration, PressureSettings
from eupnea.devices.drivers import find_driver
from eupnea.devices.simulator import Episode, SimulatedPatient
from tests.devices.bench import chunk_sizes, decoder_of, wave
from tests.devices.contract import joined


def calibration(rate_hz=100, **settings):
    return Calibration(PressureSettings(port="", **settings), rate_hz)


def test_zero_and_gain_apply_to_airflow_alone():
    decoder = decoder_of("lines", channels=["ecg", "flow"], zero=512, gain=-0.01)
    got = joined(decoder.decode(b"\n600,612\n"))
    assert (got["ecg"], got["flow"]) == ([600], [-1])


def test_the_root_keeps_the_sign_and_comes_before_the_gain():
    flow = calibration(linearise=True, zero=10, gain=0.5).apply(np.array([14, 1, 10, np.nan]))
    assert_array_equal(flow, [1, -1.5, 0, np.nan])


@pytest.mark.parametrize(
    ("name", "settings", "kind", "unit"),
    [
        ("lines", {}, "flow", ""),
        ("lines", {"gain": 0.1}, "flow", "L/s"),
        ("lines", {"channels": ["cannula"], "gain": 0.1}, "cannula", ""),
        ("lines", {"channels": ["cannula"], "linearise": True}, "flow", ""),
        ("sdp8xx", {}, "cannula", "Pa"),
        ("sdp8xx", {"linearise": True}, "flow", ""),
        ("sfm3x00", {}, "flow", "L/s"),
    ],
)
def test_a_rooted_cannula_is_flow_so_that_nothing_roots_it_again(name, settings, kind, unit):
    driver = find_driver(name)
    (channel,) = driver.make(driver.settings(port="", **settings)).channels
    assert (channel.kind, channel.unit) == (kind, unit)


@pytest.mark.parametrize("lowest", [-np.inf, -2.0], ids=["whole", "clipped"])
def test_the_zero_is_found_and_survives_an_apnea(lowest):
    script = [Episode(60, 40, "central_apnea")]
    patient = SimulatedPatient(rates_hz={"cannula": 100}, script=script, artefacts=False)
    pressure = np.maximum(patient.advance(150)[0].samples, lowest)
    found = calibration(linearise=True).apply(pressure + 512)
    true = calibration(linearise=True, zero=0).apply(pressure)
    assert np.abs(found - true)[2000:].mean() < 0.03 * np.ptp(true)


@given(chunk_sizes)
def test_finding_the_zero_is_blind_to_splits(sizes):
    raw = 7 + wave(10, 100)
    raw[200:230] = np.nan
    stage = calibration(linearise=True)
    parts = [stage.apply(part) for part in np.split(raw, np.cumsum(sizes))]
    assert_allclose(np.concatenate(parts), calibration(linearise=True).apply(raw))
