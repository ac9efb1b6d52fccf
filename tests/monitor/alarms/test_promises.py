"""The six promises of docs/alarms.md, over random sensors, scenarios, gaps, commands and restarts.

Each case follows from its seed alone, and uses only what any program can ask of a `Monitor`.
"""

import json
import math
import re
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import jsonschema
import numpy as np
import pytest

from benchmarks.emergencies.bed import HIGH, LEVELS, MEDIUM, Bed
from benchmarks.emergencies.checks import Alarm, says_no_breathing
from benchmarks.emergencies.patient import Patient
from benchmarks.emergencies.rows import ROWS, build
from benchmarks.emergencies.run import Run
from benchmarks.emergencies.sensors import Sensors
from eupnea.messages.envelope import MessageBuilder
from eupnea.monitor import Alert, Event, Status
from tests.support import data_path

SENSORS = "flow", "cannula", "belts", "ecg", "ppg", "oximeter"
REVERSIBLE = "stop", "slow", "still-belts"
"""Dangers that end when breathing comes back."""
DANGERS = (
    *REVERSIBLE,
    *("arrest", "gasps", "no-pulse", "loose-contact"),
    *("fall-then-loss", "two-oximeters", "lost-in-apnea"),
)
REMINDER_S = {"medium": 300, "high": 120}
LEARNING_S = 60

seeded = pytest.mark.parametrize("seed", range(len(DANGERS) * 2))


@pytest.fixture(autouse=True)
def _recordings():
    data_path()


@pytest.fixture
def rng(seed):
    return np.random.default_rng(seed)


def pick(rng, options):
    return options[rng.integers(len(options))]


def some_sensors(rng, *at_least):
    return tuple(dict.fromkeys([*at_least, *(name for name in SENSORS if rng.random() < 0.25)]))


def danger(seed, rng, names=DANGERS):
    """An emergency, on sensors that could see it and perhaps on others."""
    name = names[seed % len(names)]
    return build(name, rng.integers(1000), some_sensors(rng, *pick(rng, ROWS[name].sensor_sets)))


def blank_run(seed, rng, *sensors):
    patient = Patient(pick(rng, ("adult", "adult", "child", "infant")), rng)
    return Run("random", seed, patient, Sensors(some_sensors(rng, *sensors), patient, seed))


def due_alarms(run):
    """The run's checks that something sounds, whatever its kind."""
    alarms = [check for check in run.checks if isinstance(check, Alarm) and check.level >= MEDIUM]
    return [Alarm(alarm.onset_s, alarm.by_s, alarm.level) for alarm in alarms]


def due_s(run):
    return math.ceil(max(alarm.onset_s + alarm.by_s for alarm in due_alarms(run)))


def add_gaps(run, rng, from_s, until_s, channels=None):
    """Up to three gaps of up to 4 s, each in one sensor. Returns their starts and lengths."""
    channels = channels or run.channels
    gaps = [(rng.uniform(from_s, until_s), rng.uniform(0.2, 4)) for _ in range(rng.integers(4))]
    for start_s, length_s in gaps:
        sensor = pick(rng, channels).sensor
        names = [channel.name for channel in channels if channel.sensor == sensor]
        run.sensors.lose(names, start_s, start_s + length_s)
    return gaps


def add_actions(run, rng, from_s, until_s, actions, at_most=2):
    """Returns the times."""
    count = rng.integers(at_most + 1)
    return [run.at(rng.uniform(from_s, until_s), pick(rng, actions)) for _ in range(count)]


def add_prelude(run, rng, onset_s):
    """Commands and restarts while all is well, which must leave no trace."""
    add_actions(run, rng, 5, onset_s - LEARNING_S, [Bed.restart])
    add_actions(run, rng, 5, onset_s, [Bed.acknowledge, Bed.pause])


def about_the_patient(alert):
    return not alert.kind.is_technical


def first_s(levels, level):
    reached = np.flatnonzero(levels >= level)
    return reached[0] if len(reached) else math.inf


@seeded
def test_danger_sounds_and_goes_on_sounding(seed, rng):
    run = danger(seed, rng)
    add_prelude(run, rng, onset_s := run.checks[0].until_s)
    gaps = add_gaps(run, rng, 5, run.duration_s)
    unseen_s = sum(gap_s + 1 for start_s, gap_s in gaps if onset_s - 5 < start_s < due_s(run))
    add_actions(run, rng, due_s(run) + unseen_s, run.duration_s, [Bed.restart])
    run.checks = [Alarm(a.onset_s, a.by_s + unseen_s, a.level) for a in due_alarms(run)]
    assert run.judge().failures == [], run


def spoil(run, rng, sensor, from_s):
    """From `from_s` on, the sensor is unplugged, stuck, off the patient or on a loose contact."""
    names = [channel.name for channel in run.channels if channel.sensor == sensor]
    fault = pick(rng, ("unplugged", "stuck", "off", "loose"))
    if fault == "loose":
        lost_s = rng.uniform(0.3, 0.9)
        for time_s in np.arange(from_s, run.duration_s, rng.uniform(1, 8)):
            run.sensors.lose(names, time_s, time_s + lost_s)
    elif fault == "off":
        run.sensors.take_off(names, from_s)
    else:
        run.sensors.set(names, from_s, math.inf, None if fault == "stuck" else math.nan)


@seeded
def test_blind_is_loud(seed, rng):
    run = blank_run(seed, rng, pick(rng, ("flow", "cannula", "belts")))
    spoilt_s = run.patient.settle()
    stop_s = run.patient.breathe(rng.uniform(70, 110))
    run.patient.rest(45)
    add_prelude(run, rng, spoilt_s)
    add_gaps(run, rng, 5, spoilt_s)
    add_actions(run, rng, spoilt_s, stop_s - LEARNING_S, [Bed.restart], at_most=1)
    for sensor in dict.fromkeys(channel.sensor for channel in run.channels):
        if rng.random() < 0.6:
            spoil(run, rng, sensor, spoilt_s)
    seen = []
    run.at(math.floor(stop_s), lambda bed: seen.append(bed.monitor.status()))

    bed = run.play()

    (status,) = seen
    if status.monitoring:
        assert bed.levels(about_the_patient)[math.floor(stop_s) + 35] >= MEDIUM, run
    else:
        loud = [alarm for alarm in status.alarms if LEVELS[alarm.priority] >= MEDIUM]
        assert LEVELS[status.sounding] >= MEDIUM, run
        assert any(alarm.kind.is_technical and alarm.sensor for alarm in loud), run


@seeded
def test_a_further_sensor_never_makes_an_alarm_later_or_quieter(seed, rng):
    name, run_seed = DANGERS[seed % len(DANGERS)], rng.integers(1000)
    few = pick(rng, [kit for kit in ROWS[name].sensor_sets if set(SENSORS) - set(kit)])
    more = some_sensors(rng, *few, pick(rng, [sensor for sensor in SENSORS if sensor not in few]))
    runs = [build(name, run_seed, sensors) for sensors in (few, more)]
    onset_s, settled_s = math.ceil(runs[0].checks[0].until_s), due_s(runs[0])
    levels = []
    for run in runs:
        same = np.random.default_rng([seed, 1])
        add_prelude(run, same, onset_s)
        add_gaps(run, same, 5, run.duration_s, runs[0].channels)
        add_actions(run, same, settled_s, run.duration_s, [Bed.restart])
        levels.append(run.play(watched_s=0).levels(about_the_patient)[onset_s:])

    for level in MEDIUM, HIGH:  # a second's grace, as each sensor's time is rounded
        assert first_s(levels[1], level) <= first_s(levels[0], level) + 1, (runs, level)
    assert levels[1][-1] >= levels[0][-1], runs[1]


def acknowledge_one(bed, rng):
    before = bed.monitor.status()
    if shown := before.alarms + before.latched:
        chosen = pick(rng, shown).id
        bed.acknowledge(chosen)
        after = bed.monitor.status()
        others = [[a for a in s.alarms + s.latched if a.id != chosen] for s in (before, after)]
        assert others[0] == others[1]


def acknowledge_all(bed):
    bed.acknowledge()
    assert bed.monitor.sounding is None


def pause_until_something_sounds(bed, duration_s):
    bed.pause(duration_s)
    from_s, heard = bed.now_s, len(bed.alerts)
    bed.play(from_s + duration_s - 1)
    ended = any(
        alert.state in ("raised", "escalated") and LEVELS[alert.priority] >= MEDIUM
        for _, alert in bed.alerts[heard:]
    )
    assert bed.monitor.status().paused_s == (0 if ended else 1)
    assert ended or bed.monitor.sounding is None


@seeded
def test_no_silence_is_for_ever(seed, rng):
    run = danger(seed, rng)
    run.patient.rest(due_s(run) + 400 - run.duration_s)
    add_gaps(run, rng, 5, run.duration_s)
    run.at(rng.uniform(due_s(run), due_s(run) + 60), acknowledge_all)
    pause = partial(pause_until_something_sounds, duration_s=int(rng.integers(10, 121)))
    run.at(rng.uniform(30, run.duration_s - 125), pause)
    actions = [partial(acknowledge_one, rng=rng), acknowledge_all, Bed.restart]
    add_actions(run, rng, 30, run.duration_s, actions, at_most=4)

    bed = run.play(watched_s=450)

    latest, acknowledged_s = {}, {}
    for time_s, output in bed.log:
        if isinstance(output, Alert):
            earlier = latest.get(output.id)
            assert earlier or output.state == "raised", "a new danger starts unacknowledged"
            assert not output.reminder or output.state == "escalated"
            if output.state == "acknowledged" and earlier.state != "acknowledged":
                acknowledged_s[output.id] = time_s
            latest[output.id] = output
        elif isinstance(output, Status):
            for alarm in output.alarms:
                if alarm.state == "acknowledged" and alarm.priority in REMINDER_S:
                    assert time_s - acknowledged_s[alarm.id] <= REMINDER_S[alarm.priority], run
            open_ones = [a for a in output.alarms if a.state != "acknowledged"] + output.latched
            loudest = max((LEVELS[alarm.priority] for alarm in open_ones), default=0)
            if loudest >= MEDIUM and not output.paused_s:
                assert LEVELS[output.sounding] == loudest, run
    assert acknowledged_s


def as_shown(status, later_s=0):
    """What each alarm says, how long ago it began, and how long it lasted if it has ended."""
    return {
        a.id: (
            (a.kind, a.cause, a.priority, a.state, a.message),
            round(status.elapsed_s + later_s - a.onset_s, 1),
            a.latched and round(a.elapsed_s - a.onset_s, 1),
        )
        for a in status.alarms + status.latched
    }


def restart_unchanged(bed, down_s):
    before = bed.monitor.status()
    bed.restart(down_s)
    after = bed.monitor.status()
    assert as_shown(after) == as_shown(before, down_s)
    assert after.sounding == before.sounding


@seeded
def test_a_restart_changes_nothing(seed, rng):
    beds = []
    for restarts in False, True:
        same = np.random.default_rng(seed)
        run = danger(seed, same)
        end_s, recovers = run.duration_s, run.name in REVERSIBLE
        run.patient.breathe(180 * recovers)
        add_gaps(run, same, 5, end_s - 20)
        add_actions(run, same, 5, due_s(run), [Bed.acknowledge], at_most=1)
        first_due_s = min(alarm.onset_s + alarm.by_s for alarm in due_alarms(run))
        restart_s = math.ceil(same.uniform(first_due_s, end_s - 30))
        if restarts:
            run.at(restart_s, partial(restart_unchanged, down_s=pick(rng, (0, 3, 10))))
        beds.append(run.play(watched_s=0))

    steady, restarted = (bed.levels(about_the_patient) for bed in beds)
    held = np.lib.stride_tricks.sliding_window_view(steady[restart_s - 1 : end_s], 27).min(axis=1)
    assert (restarted[restart_s + 25 : end_s] >= held).all(), run  # down for 10 s, and 15 s more
    status = beds[1].monitor.status()
    if recovers:
        assert not list(filter(about_the_patient, status.alarms)), run
    restart_unchanged(beds[1], down_s=30 * 86_400)


def write_episodes(run, rng):
    """Apneas, falls of SpO2 and fast breathing, in any order. Returns the apneas' spans."""
    patient, apneas = run.patient, []
    patient.settle()
    for episode in rng.permutation(["apnea", "apnea", "fall", "fast"]):
        if episode == "apnea":
            apneas.append((patient.rest(rng.uniform(40, 55)), patient.now_s))
        elif episode == "fast":
            patient.breathe(60, min(1.8 * patient.resting_rate_bpm, 70))
        else:
            for spo2 in *rng.uniform(68, 84, 3), patient.spo2.resting:
                patient.spo2.move(patient.now_s, 20, spo2)
                patient.breathe(25)
        patient.breathe(LEARNING_S + 15)
    return apneas


@seeded
def test_what_is_shown_is_true(seed, rng):
    run = blank_run(seed, rng, pick(rng, ("flow", "cannula")), "oximeter")
    apneas = write_episodes(run, rng)
    add_gaps(run, rng, 5, run.duration_s)
    add_actions(run, rng, 5, run.duration_s, [Bed.pause, partial(acknowledge_one, rng=rng)])
    add_actions(run, rng, 5, run.duration_s, [Bed.restart])

    bed = run.play(watched_s=run.duration_s)

    unseen, raised_s, falls = set(), {}, 0
    for time_s, output in bed.log:
        if isinstance(output, Alert):
            raised_s.setdefault(output.id, time_s)
            if output.state == "acknowledged":
                unseen.discard(output.id)
            elif output.priority == "high" and output.state != "cleared":
                unseen.add(output.id)
        elif isinstance(output, Status):
            assert unseen <= {alarm.id for alarm in output.alarms + output.latched}, run
            if any(map(says_no_breathing, output.alarms)):
                assert any(start_s < time_s < end_s + 30 for start_s, end_s in apneas), run
            for alarm in output.alarms:
                if said := re.search(r"SpO2 fell to (\d+)", alarm.message):
                    falls += 1
                    lowest = np.nanmin(run.signals["spo2"][max(raised_s[alarm.id] - 5, 0) : time_s])
                    assert int(said[1]) == lowest, run
    assert falls


@pytest.mark.parametrize("seed", range(len(DANGERS)))
def test_every_message_fits_the_released_schemas(seed, rng):
    run = danger(seed, rng)
    run.patient.breathe(150)
    add_gaps(run, rng, 5, run.duration_s)
    run.at(due_s(run), Bed.acknowledge)
    run.at(rng.uniform(due_s(run), run.duration_s), Bed.restart)
    run.at(run.duration_s - 25, Bed.standby)
    run.at(run.duration_s - 12, partial(Bed.standby, on=False))
    add_actions(run, rng, 5, run.duration_s, [Bed.pause, Bed.restart])
    validators = {
        path.stem: jsonschema.Draft202012Validator(json.loads(path.read_text("utf-8")))
        for path in Path(__file__).with_name("released_schemas").glob("*.json")
    }

    stamper, kinds = MessageBuilder("bed-1", "run"), set()
    for _, output in run.play().log:
        if not (isinstance(output, Event) and output.type.is_minor):
            message = stamper.stamp(output, datetime(2026, 3, 1, tzinfo=UTC))
            validators[message.kind].validate(json.loads(message.to_json()))
            kinds.add(message.kind)
    assert kinds >= {"alert", "status"}
