"""What looks like an emergency and is none. Each function writes one into a `Run`."""

import numpy as np

from benchmarks.emergencies.bed import HIGH, LOW, MEDIUM, Bed
from benchmarks.emergencies.checks import Alarm, BreathsSeen, NoEvent, OnStandby, Quiet, Rate
from benchmarks.emergencies.patient import Course

FAST_BPM = {"adult": (24, 40), "child": (30, 60), "infant": (45, 70)}


def fast(run):
    patient = run.patient
    rate_bpm = patient.draw("rate_bpm", *FAST_BPM[run.profile])
    patient.pulse = Course(max(patient.pulse.resting, patient.rng.uniform(2, 2.6) * rate_bpm))
    from_s = patient.breathe(patient.choose("resting_s", (0, 90))) + 60
    patient.breathe(260, rate_bpm)
    onsets_s = [time_s for time_s in patient.breath_onsets_s if time_s >= from_s]
    run.must(Quiet(), BreathsSeen(), Rate(from_s, 60 / np.mean(np.diff(onsets_s))))


def weaken_airflow(run):
    """From now on the patient breathes as before, but little of it reaches the sensor."""
    patient = run.patient
    # A tenth of the flow leaves a cannula a hundredth of its pressure: less is no longer plain.
    share = patient.draw("share", 0.1 if "cannula" in run.sensors else 0.05, 0.2)
    patient.heartbeat_share = patient.draw("heartbeat_share", 0, share / 5)
    patient.noise_share = patient.draw("noise_share", share / 200, share / 40)
    run.sensors.airflow_share = Course(1)
    run.sensors.airflow_share.move(patient.now_s, patient.choose("over_s", (1, 5, 20)), share)


def weak(run):
    patient = run.patient
    onset_s = patient.settle()
    weaken_airflow(run)
    stop_s = patient.breathe(patient.draw("weak_s", 150, 400))
    patient.rest(70)
    level = LOW if "oximeter" in run.sensors else MEDIUM
    run.must(
        Quiet(onset_s),
        BreathsSeen(stop_s),
        Quiet(stop_s, level=level + 1),
        Alarm(onset_s, 120, level, cause="weak_airflow", until_s=0),
        Alarm(stop_s, run.limits.apnea_high_s + 5, HIGH, "apnea"),
    )


def slow_and_deep(run):
    patient = run.patient
    if patient.resting_rate_bpm > 9:
        patient.breathe(patient.choose("resting_s", (0, 90)))
    rate_bpm = max(patient.draw("rate_bpm", 5.7, 8), 6)
    patient.breathe_slowly(420, rate_bpm, patient.draw("size", 0.9, 1.6), unevenness=0.15)
    run.must(Quiet())


def spo2_jumps(run):
    patient = run.patient
    patient.settle()
    for _ in range(3):
        length_s, reading = patient.rng.uniform(2, 15), patient.rng.integers(55, 84)
        run.sensors.set(("spo2",), patient.now_s, patient.now_s + length_s, reading)
        patient.breathe(patient.rng.uniform(90, 150))
    patient.breathe(60)
    run.must(Quiet(), NoEvent("desaturation"))


def shallow_dips(run):
    """A few dips just under the limit, and then a fall under the critical one."""
    patient = run.patient
    patient.spo2 = spo2 = Course(patient.draw("resting_spo2", 92, 95))
    first_s = patient.settle()
    for _ in range(3):
        low_s = patient.rng.uniform(10, 13)
        spo2.move(patient.now_s, 10, patient.rng.choice((88, 89)))
        spo2.move(patient.now_s + 10 + low_s, 6, spo2.resting)
        patient.breathe(patient.rng.uniform(120, 180))
    fall_s, over_s = patient.now_s, patient.draw("fall_s", 15, 30)
    spo2.move(fall_s, over_s, 79)
    spo2.move(fall_s + over_s, 8, 74)
    patient.breathe(over_s + 40)
    run.must(
        Quiet(fall_s),
        Alarm(first_s, 35, LOW, "low_spo2", until_s=0),
        Alarm(fall_s + over_s, 5, HIGH, "low_spo2"),
    )


def periodic(run):
    patient = run.patient
    end_s = patient.settle() + 600
    while patient.now_s < end_s:
        patient.rest(patient.rng.uniform(3, 9))
        patient.breathe(patient.rng.uniform(6, 18))
    run.must(Quiet(level=LOW))


def morning(run):
    """Standby, sensors that lie about, sensors back on, and then a true stop."""
    patient = run.patient
    standby_s = run.at(patient.settle(), Bed.standby)
    off_s = patient.breathe(patient.draw("off_after_s", 15, 90))
    back_s = patient.breathe(patient.draw("off_s", 400, 1200))
    run.sensors.take_off([channel.name for channel in run.channels], off_s, back_s)
    stop_s = patient.breathe(150)
    patient.rest(45)
    run.must(
        Quiet(stop_s),
        OnStandby(standby_s, back_s + 45),
        OnStandby(back_s + 120, patient.now_s, on=False),
        Alarm(stop_s, 30),
    )
