"""Hypopneas, desaturations, PPG drops and the types of apneas."""

import numpy as np
import pytest

from benchmarks import simulated
from eupnea.devices.simulator import APNEA_TYPES, Episode, SimulatedPatient
from eupnea.errors import ConfigError
from eupnea.monitor import Monitor, Update
from tests.breathing import breathing, raised

DURATION_S = 330
RATES_HZ = {"flow": 25, "cannula": 25, "spo2": 1, "ppg": 50, "thorax": 25, "abdomen": 25}


def flow(*pauses, pace=15):
    return breathing(DURATION_S, per_minute=pace, pauses=pauses, noise=0.01)


def spo2(*dips):
    """Each dip is (nadir_s, points)."""
    time_s = np.arange(DURATION_S)
    falls = (np.interp(time_s, (at - 14, at - 2, at + 2, at + 10), (0, n, n, 0)) for at, n in dips)
    return np.round(np.full(DURATION_S, 97.0) - sum(falls))


def ppg(*drops):
    """Each drop is (onset_s, duration_s, the share left)."""
    return breathing(DURATION_S, 50, 72, drops)


def run(signals, profile="adult", rates_hz=RATES_HZ, pieces=1, **options):
    monitor = Monitor({kind: rates_hz[kind] for kind in signals}, profile, **options)
    cut = {kind: np.array_split(x, pieces) for kind, x in signals.items()}
    updates = [monitor.push({kind: x[i] for kind, x in cut.items()}) for i in range(pieces)]
    update = Update.joined([*updates, monitor.finish()])
    assert all(0 <= e.elapsed_s - e.onset_s - e.duration_s <= 120 for e in update.events)
    return update


def scored(signals, *arguments, **options):
    events = run(signals, *arguments, **options).events
    return [event for event in events if event.type not in ("desaturation", "ppg_drop")]


def types(*arguments, **options):
    return [event.type for event in scored(*arguments, **options)]


@pytest.mark.parametrize("pace", [10, 15, 22])
@pytest.mark.parametrize("kind", ["flow", "cannula"])
def test_a_hypopnea_is_timed_as_the_breathing_and_carries_its_fall(kind, pace):
    x = flow((100, 24, 0.55), pace=pace)
    (event,) = scored({kind: x * abs(x) if kind == "cannula" else x, "spo2": spo2((144, 5))})
    assert (event.type, event.desaturation, event.basis) == ("hypopnea", 5, "spo2")
    assert (event.onset_s, event.duration_s) == pytest.approx((100, 24), abs=3)


@pytest.mark.parametrize(
    ("duration_s", "left", "dip", "rule", "count"),
    [
        (12, 0.5, (130, 3), 3, 1),
        (20, 0.65, (140, 3), 3, 1),
        (20, 0.5, (140, 4), 4, 1),
        (20, 0.5, (140, 3), 4, 0),
        (20, 0.5, (140, 2), 3, 0),
        (20, 0.8, (140, 5), 3, 0),
        (6, 0.5, (130, 5), 3, 0),
        (20, 0.5, (95, 5), 3, 0),
        (20, 0.5, (210, 5), 3, 0),
    ],
)
def test_a_hypopnea_needs_depth_length_and_a_fall_that_follows(duration_s, left, dip, rule, count):
    signals = {"flow": flow((100, duration_s, left)), "spo2": spo2(dip)}
    assert types(signals, hypopnea_rule=rule) == ["hypopnea"] * count


def test_an_unknown_rule_is_refused():
    with pytest.raises(ConfigError, match="3 or 4"):
        Monitor({"flow": 25}, hypopnea_rule=5)


def test_a_fall_belongs_to_one_event():
    x = flow((100, 16, 0), (128, 16, 0.5))
    (apnea,) = scored({"flow": x, "spo2": spo2((138, 6))})
    assert (apnea.type, apnea.desaturation) == ("apnea", 6)
    both = scored({"flow": x, "spo2": spo2((138, 6), (166, 3))})
    assert [(e.type, e.desaturation) for e in both] == [("apnea", 6), ("hypopnea", 3)]


def test_hypopneas_that_fill_most_of_the_time_are_still_found():
    onsets_s = range(40, 280, 48)
    x = flow(*((at, 32, 0.5) for at in onsets_s))
    assert types({"flow": x, "spo2": spo2(*((at + 50, 4) for at in onsets_s))}) == ["hypopnea"] * 5


def test_a_fall_that_goes_on_does_not_hold_an_event_back():
    sinking = np.round(np.interp(np.arange(DURATION_S), (125, 165, 330), (97, 90, 89)))
    (event,) = scored({"flow": flow((100, 20, 0)), "spo2": sinking})
    assert event.elapsed_s <= 240
    assert event.desaturation == 7


@pytest.mark.parametrize("pauses", [[(100, 14)], [(116, 14)], [(134, 14)], [(104, 13), (126, 13)]])
def test_an_apnea_amid_shallow_breaths_lasts_as_long_as_there_is_no_breath(pauses):
    x = flow((100, 48, 0.5), *((*pause, 0) for pause in pauses))
    events = scored({"flow": x, "spo2": spo2((168, 6))})
    assert [event.type for event in events] == ["apnea"] * len(pauses)
    assert events[-1].desaturation == 6
    for event, pause in zip(events, pauses, strict=True):
        assert (event.onset_s, event.duration_s) == pytest.approx(pause, abs=4)


def test_without_spo2_a_reduction_is_told_but_counts_only_with_an_arousal():
    x, lost, aroused = flow((100, 20, 0.5)), spo2() * np.nan, ppg((121, 8, 0.5))
    for signals in {"flow": x}, {"flow": x, "spo2": lost}, {"flow": x, "ppg": ppg()}:
        (event,) = scored(signals)
        assert (event.type, event.type.counts_in_index) == ("flow_reduction", False)
    (event,) = scored({"flow": x, "ppg": aroused})
    assert (event.type, event.basis) == ("hypopnea", "ppg")
    assert types({"flow": x, "ppg": aroused}, hypopnea_rule=4) == ["flow_reduction"]
    assert types({"flow": x, "ppg": aroused, "spo2": spo2()}) == []


@pytest.mark.parametrize(
    ("duration_s", "left", "count"), [(5, 0.55, 1), (20, 0.6, 1), (20, 0.75, 0), (1.7, 0.5, 0)]
)
def test_a_ppg_drop_is_over_a_third_for_three_seconds(duration_s, left, count):
    events = run({"flow": flow(), "ppg": ppg((100, duration_s, left))}).events
    assert [(e.type, e.type.counts_in_index) for e in events] == [("ppg_drop", False)] * count
    for event in events:
        assert (event.onset_s, event.duration_s) == pytest.approx((100, duration_s), abs=2)


@pytest.fixture(scope="module")
def three_apneas():
    script = [Episode(70 + 80 * i, 24, kind) for i, kind in enumerate(APNEA_TYPES)]
    rates_hz = RATES_HZ | {"ecg": 250, "ppg": 100}
    patient = SimulatedPatient(seed=2, rates_hz=rates_hz, script=script)
    return {block.channel: block.samples for block in patient.advance(DURATION_S)}, rates_hz


@pytest.mark.parametrize(
    ("kinds", "basis"),
    [
        ("thorax abdomen ecg ppg", "belts"),
        ("abdomen", "belts"),
        ("ecg ppg", "ptt"),
        ("ppg spo2", None),
    ],
)
def test_the_type_rests_on_belts_or_else_on_ptt(three_apneas, kinds, basis):
    signals, rates_hz = three_apneas
    events = scored({kind: signals[kind] for kind in ("flow", *kinds.split())}, rates_hz=rates_hz)
    assert [(e.type, e.basis) for e in events] == [
        (kind if basis else "apnea", basis) for kind in APNEA_TYPES
    ]


def test_one_sample_a_second_is_enough_for_the_type(three_apneas):
    slow = {kind: three_apneas[0][kind][::25] for kind in ("flow", "thorax", "abdomen")}
    found = types(slow, rates_hz=dict.fromkeys(slow, 1))
    assert [kind for kind in found if kind.counts_in_index] == list(APNEA_TYPES)


def test_a_belt_that_came_off_is_no_sign_of_a_central_apnea(three_apneas):
    signals, rates_hz = three_apneas
    belt = signals["thorax"] * (np.arange(DURATION_S * 25) < 69 * 25)
    update = run({"flow": signals["flow"], "thorax": belt}, rates_hz=rates_hz)
    assert [event.type for event in update.events] == ["apnea"] * 3
    assert [alert.sensor for alert in raised(update, "poor_signal")] == ["thorax"]


def test_ptt_that_does_not_follow_the_breaths_gives_no_type(three_apneas):
    signals, rates_hz = three_apneas
    unrelated = {"flow": flow((200, 20, 0), pace=23), "ecg": signals["ecg"], "ppg": signals["ppg"]}
    assert types(unrelated, rates_hz=rates_hz) == ["apnea"]


def test_a_full_bed_is_scored_alike_in_any_pieces(three_apneas):
    signals, rates_hz = three_apneas
    signals = {kind: x for kind, x in signals.items() if kind != "abdomen"}
    whole, split = (run(signals, rates_hz=rates_hz, pieces=count) for count in (1, 211))
    assert split.events == whole.events
    np.testing.assert_array_equal(split.frames.view(float), whole.frames.view(float))


@pytest.mark.parametrize("pace", [20, 40])
@pytest.mark.parametrize(
    ("duration_s", "dips", "drops", "expected"),
    [
        (9, [], [], "central_pause"),
        (9, [(119, 3)], [], "central_apnea"),
        (9, [], [(110, 6, 0.5)], "central_apnea"),
        (24, [], [], "central_apnea"),
    ],
)
def test_a_childs_short_central_apnea_needs_a_consequence(pace, duration_s, dips, drops, expected):
    x = flow((100, duration_s, 0), pace=pace)
    update = run({"flow": x, "thorax": x, "spo2": spo2(*dips), "ppg": ppg(*drops)}, "child")
    assert len(raised(update)) == 1
    assert [e.type for e in update.events if e.type.startswith("central")] == [expected]


def test_a_childs_obstructive_apnea_and_hypopnea_last_two_breaths():
    x = flow((100, 7.5, 0), (200, 7.5, 0.5), pace=24)
    signals = {"flow": x, "thorax": flow(pace=24), "spo2": spo2((218, 4))}
    assert types(signals, "child") == ["obstructive_apnea", "hypopnea"]
    assert types(signals, "adult") == []


@pytest.mark.parametrize("profile", simulated.PROFILES)
def test_simulated_patients_are_scored_as_they_were_scripted(profile):
    found = simulated.measure(profile, seeds=[200], duration_s=1500, events_per_hour=55)
    for agreement in found.values():
        assert agreement.scored >= 15
        assert min(agreement.f1, agreement.same_type()) >= 0.9
        assert agreement.latest_s <= 120
