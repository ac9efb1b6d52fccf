"""The thermal airflow sensor, and runs of events."""

from itertools import pairwise

import numpy as np
import pytest

from eupnea.devices.simulator import EVENT_TYPES, Episode, RunEvent, SimulatedPatient
from eupnea.devices.simulator.driver import SimulatorSettings, simulate
from eupnea.errors import SignalError

RATE_HZ = 25
SEEDS = range(8)


def airflow(seed, seconds, **options):
    patient = SimulatedPatient(seed=seed, rates_hz={"flow": RATE_HZ}, **options)
    return patient.advance(seconds)[0].samples, patient.episodes(seconds)


def swing(flow, from_s, until_s):
    return np.ptp(flow[round(from_s * RATE_HZ) : round(until_s * RATE_HZ)])


def share_left(type_, flow_sensor):
    """The swing in an event as a share of that before it, for each seed."""
    options = {"script": [Episode(60, 30, type_)], "artefacts": False, "flow_sensor": flow_sensor}
    flows = [airflow(seed, 90, **options)[0] for seed in SEEDS]
    return np.array([swing(flow, 78, 88) / swing(flow, 45, 55) for flow in flows])


def test_a_thermal_sensor_makes_small_flows_look_large_and_an_apnea_not_flat():
    assert (share_left("hypopnea", "thermal") > share_left("hypopnea", "meter") + 0.05).all()
    assert 0.1 < np.median(share_left("obstructive_apnea", "thermal")) < 0.2
    assert share_left("central_apnea", "thermal").min() > 0.03


@pytest.mark.parametrize("seed", SEEDS)
def test_a_thermal_sensor_lags(seed):
    meter, thermal = (
        airflow(seed, 120, script=[], flow_sensor=sensor)[0] for sensor in ("meter", "thermal")
    )
    likeness = [np.corrcoef(meter, np.roll(thermal, -lag))[0, 1] for lag in range(RATE_HZ)]
    assert max(likeness) > 0.85
    assert np.argmax(likeness) > 0


def test_only_artefacts_change_a_thermal_sensors_gain():
    def fold(artefacts):
        flow, _ = airflow(1, 4 * 3600, script=[], flow_sensor="thermal", artefacts=artefacts)
        sizes = flow.reshape(-1, 300 * RATE_HZ).std(axis=1)
        return sizes.max() / sizes.min()

    assert fold(False) < 1.3 < 2 < fold(True)


def test_strides_do_not_change_a_thermal_sensor_in_a_run():
    options = {"flow_sensor": "thermal", "run_share": 1}
    patient = SimulatedPatient(seed=2, rates_hz={"flow": RATE_HZ}, **options)
    pieces = [patient.advance(seconds)[0].samples for seconds in (1, 58, 2, 170, 69)]
    np.testing.assert_array_equal(np.concatenate(pieces), airflow(2, 300, **options)[0])


@pytest.mark.parametrize("seed", SEEDS)
def test_an_obstructive_run_has_big_breaths_that_taper_into_leaky_apneas(seed):
    script = [Episode(60, 600, "obstructive_run")]
    flow, events = airflow(seed, 660, script=script, artefacts=False)
    assert np.diff([event.onset_s for event in events]) == pytest.approx(50, rel=0.1)
    assert events[0].onset_s == 60
    assert 560 < events[-1].end_s < 660
    quiet = swing(flow, 20, 30)
    apneas = [event for event in events if event.type == "obstructive_apnea"]
    assert 0.03 < np.median([swing(flow, e.onset_s, e.end_s) for e in apneas]) / quiet < 0.15
    first = np.median([swing(flow, e.end_s, e.end_s + 5) for e in apneas])
    last = np.median([swing(flow, e.onset_s - 3, e.onset_s) for e in events[1:]])
    assert first > 1.4 * quiet
    assert last < 0.6 * first


def test_cheyne_stokes_breathing_swells_and_fades_between_central_apneas():
    flow, events = airflow(1, 660, script=[Episode(60, 600, "cheyne_stokes")], artefacts=False)
    assert [event.type for event in events] in (["central_apnea"] * 9, ["central_apnea"] * 10)
    for before, after in pairwise(events):
        fifths = pairwise(np.linspace(before.end_s, after.onset_s, 6))
        sizes = [swing(flow, *fifth) for fifth in fifths]
        assert max(sizes[0], sizes[4]) < 0.7 * sizes[2]


def test_a_script_keeps_its_order_around_a_run_and_a_short_run_has_one_event():
    script = [Episode(0, 300, "cheyne_stokes"), Episode(90, 5, "movement")]
    script.append(Episode(400, 5, "obstructive_run"))
    episodes = SimulatedPatient(script=script).episodes(np.inf)
    assert episodes[2].type == "movement"
    assert (episodes[-1].onset_s, episodes[-1].end_s) == (400, 405)


@pytest.mark.parametrize("profile", ["adult", "child", "infant"])
@pytest.mark.parametrize("share", [0.3, 1])
def test_random_runs_take_their_share_of_the_time_and_overlap_nothing(profile, share):
    patient = SimulatedPatient(profile, 3, run_share=share)
    episodes = patient.episodes(200_000)
    assert all(first.end_s < second.onset_s for first, second in pairwise(episodes))
    in_runs = [each for each in episodes if isinstance(each, RunEvent)]
    assert {each.type for each in in_runs} == set(EVENT_TYPES)
    cycles_s = np.diff([each.onset_s for each in in_runs])
    assert cycles_s[cycles_s < 120].sum() / 200_000 == pytest.approx(share, abs=0.06)
    single = [each for each in episodes if type(each) is Episode and each.type in EVENT_TYPES]
    assert len(single) / 200_000 * 3600 == pytest.approx(20 * (1 - share), abs=2)


def test_the_drivers_thermal_sensor_has_no_unit():
    player = simulate(SimulatorSettings(channels=["flow"], flow_sensor="thermal", run_share=1))
    assert player.channels[0].unit == ""


@pytest.mark.parametrize("option", [{"flow_sensor": "hot"}, {"run_share": 2}])
def test_a_wrong_option_is_refused(option):
    with pytest.raises(SignalError, match=next(iter(option))):
        SimulatedPatient(**option)
