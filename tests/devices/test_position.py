"""From an accelerometer's x, y and z to a position."""

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.spatial.transform import Rotation

from benchmarks.positions import read_people, tally
from eupnea.devices.position import PositionSettings, PositionTracker
from eupnea.signals import Position
from tests.support import data_path

FLAT = {
    Position.SUPINE: (0, 0, 1),
    Position.LEFT: (-1, 0, 0),
    Position.RIGHT: (1, 0, 0),
    Position.PRONE: (0, 0, -1),
    Position.UPRIGHT: (0, 1, 0),
}


def codes(rows, rate_hz=1, **keys):
    return PositionTracker(PositionSettings(**keys), rate_hz).push(np.array(rows, float)).tolist()


def rolled(degrees):
    return -np.sin(np.radians(degrees)), 0, np.cos(np.radians(degrees))


@pytest.mark.parametrize("position", Position)
@pytest.mark.parametrize("unit", [1, 9.81, 16384])
def test_each_position_in_the_usual_place_in_any_unit(position, unit):
    assert codes([unit * np.array(FLAT[position])] * 50, 25) == [position] * 2


@pytest.mark.parametrize("seed", range(10))
def test_a_sensor_may_sit_any_way_once_supine_and_left_are_shown(seed):
    turn = Rotation.random(random_state=seed).apply
    shown = {"supine": turn(rolled(0)).tolist(), "left": turn(rolled(70)).tolist()}
    assert [codes([turn(up)], **shown)[0] for up in FLAT.values()] == list(FLAT)


@pytest.mark.parametrize("degrees", [-90, 30, 60, 180])
def test_supine_alone_is_enough_for_a_sensor_anywhere_round_the_chest(degrees):
    found = [
        codes([rolled(degrees + turn)], supine=rolled(degrees))[0] for turn in (0, 90, -90, 180)
    ]
    assert found == list(FLAT)[:4]


def test_a_turn_shows_no_position_that_it_passes_and_an_edge_does_not_flicker():
    turn = [rolled(degrees) for degrees in (90, 90, 0, 0, -90, -90, -90)]
    assert codes(turn) == [Position.LEFT] * 6 + [Position.RIGHT]
    edge = [rolled(degrees) for degrees in np.repeat([42, 48, 42, 48], 5)]
    assert set(codes(edge)) == {Position.SUPINE}


def test_lost_samples_and_a_dead_chip_give_no_position():
    up, lost = (0, 0, 1), (np.nan, 0, 1)
    rows = [up, up, up, lost] + [up, lost, lost, lost] + [(0, 0, 0)] * 4 + [(-1, -1, -1)] * 4
    np.testing.assert_equal(codes(rows, 4), [1, np.nan, np.nan, np.nan])


@pytest.mark.parametrize("rate_hz", [1, 12.8, 25])
def test_any_split_gives_the_same_codes(rate_hz):
    rng = np.random.default_rng(0)
    rows = np.repeat(rng.normal(size=(10, 3)), round(10 * rate_hz), axis=0)
    tracker = PositionTracker(PositionSettings(), rate_hz)
    parts = np.split(rows, np.sort(rng.integers(0, len(rows), 60)))
    whole = codes(rows, rate_hz)
    assert len(whole) == 100
    assert np.concatenate([tracker.push(part) for part in parts]).tolist() == whole


@pytest.mark.parametrize(
    ("supine", "words"),
    [([0, 0, 0], "x, y and z"), ([0, 1], "x, y and z"), ([0, 1, 0.1], "quarter turn")],
)
def test_readings_that_show_nothing_are_refused(supine, words):
    with pytest.raises(ValidationError, match=words):
        PositionSettings(supine=supine)


@pytest.mark.parametrize("way", ["Supine shown", "Nothing shown, lower left ribs assumed"])
def test_nine_in_ten_real_lying_clips_are_right(way):
    people = read_people(data_path("positions"))
    kept_apart = [clips for name, clips in people.items() if int(name[1:]) % 2 == 0]
    right, count = tally(kept_apart, way)["lying clips"]
    assert count > 100
    assert right >= 0.9 * count
