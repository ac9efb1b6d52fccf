"""The emergencies. Each function writes one into a `Run`, with what the alarms must do.

SpO2 holds unless a scenario is about it, as it does on oxygen: its alarm must not hide a miss.
"""

import math
from functools import partial

from benchmarks.emergencies.bed import HIGH, LOW, Bed
from benchmarks.emergencies.checks import Alarm, Ended, Quiet, Rate
from benchmarks.emergencies.harmless import weaken_airflow
from benchmarks.emergencies.paced_bed import PacedBed
from benchmarks.emergencies.patient import Course
from benchmarks.emergencies.sensors import AIRFLOW, READINGS

MEDIUM_REMINDER_S, HIGH_REMINDER_S = 300, 120


def stop(run):
    onset_s = run.patient.settle()
    run.patient.rest(90)
    run.must(
        Quiet(onset_s),
        Alarm(math.ceil(onset_s), 11, LOW, "apnea"),  # signal is judged in whole seconds
        Alarm(onset_s, run.limits.apnea_medium_s + 2, kind="apnea"),
        Alarm(onset_s, run.limits.apnea_high_s + 2, HIGH, "apnea"),
    )


def _stop_heart(run):
    onset_s = run.patient.heart_stops_s = run.patient.settle()
    run.sensors.drop_readings(onset_s)
    run.must(Quiet(onset_s))
    return onset_s


def arrest(run):
    onset_s = _stop_heart(run)
    run.patient.gasp(150)
    run.must(Alarm(onset_s, 30), Alarm(onset_s, 30, HIGH))


def gasps(run):
    onset_s = _stop_heart(run)
    run.patient.gasp(240)
    run.must(Alarm(onset_s, 60), Alarm(onset_s, 120, HIGH))


def no_pulse(run):
    onset_s = _stop_heart(run)
    run.patient.breathe(90)
    run.must(Alarm(onset_s, 15))
    if "ecg" in run.sensors and "ppg" in run.sensors:
        run.must(Alarm(onset_s, 15, HIGH))
    elif "ecg" in run.sensors and "oximeter" in run.sensors:  # it holds its numbers for a while
        run.must(Alarm(onset_s, 25, HIGH))


def _slow_down(patient, duration_s):
    rate_bpm = min(patient.draw("rate_bpm", 2.5, 5.4), 5)
    patient.breathe_slowly(duration_s, rate_bpm, patient.draw("size", 0.6, 1.3), unevenness=0.25)


def slow(run):
    onset_s = run.patient.settle()
    _slow_down(run.patient, 300)
    run.must(Quiet(onset_s), Alarm(onset_s, 90))


def fade(run):
    patient = run.patient
    patient.heartbeat_share = patient.draw("heartbeat_share", 0.04, 0.13)
    if run.profile == "child":  # slow enough to pass for a child's breathing
        patient.pulse = Course(patient.draw("pulse_bpm", 58, 75))
    onset_s = patient.settle()
    end_s = patient.fade(120 * 10 ** patient.draw("log_of_fade", 0, 1))
    patient.rest(150)
    run.must(Quiet(onset_s), Alarm(end_s, 30), Rate(end_s + 30, None))


def loose_contact(run):
    patient = run.patient
    loose_s = time_s = patient.settle()
    onset_s = patient.breathe(patient.choose("loose_before_s", (0, 20, 60)))
    patient.rest(120)
    lost_s, every_s = patient.draw("lost_s", 0.3, 0.9), patient.draw("lost_every_s", 1, 8)
    while time_s < patient.now_s:
        run.sensors.lose(AIRFLOW, time_s, time_s + lost_s)
        time_s += max(every_s * patient.rng.uniform(0.8, 1.2), 1)
    run.must(Quiet(loose_s), Alarm(onset_s, 25))


def still_belts(run):
    onset_s = run.patient.settle()
    run.patient.rest(150)
    run.must(Quiet(onset_s), Alarm(onset_s, 30, kind="suspected_apnea"))


def fall_then_loss(run):
    patient = run.patient
    onset_s, fall_s = patient.settle(), patient.draw("fall_s", 11, 17)
    patient.spo2.move(onset_s, fall_s, patient.draw("spo2", 77, 79.4))
    lost_s = math.ceil(onset_s + fall_s) + 1  # the last reading is the lowest
    run.sensors.lose((*READINGS, "ppg"), lost_s)
    patient.breathe(fall_s + 100)
    run.must(Quiet(onset_s), Alarm(lost_s, 15))


def two_oximeters(run):
    patient = run.patient
    onset_s, fall_s = patient.settle(), patient.draw("fall_s", 20, 40)
    course = Course(patient.spo2.resting)
    course.move(onset_s, fall_s, patient.draw("spo2", 66, 74))
    run.sensors.spo2_courses[patient.choose("low_one", ("spo2", "spo2_2"))] = course
    patient.breathe(fall_s + 100)
    run.must(Quiet(onset_s), Alarm(onset_s + fall_s, 30))


def lasting_jump(run):
    """The other side of doubting a jump: a reading that stays down must be believed."""
    patient = run.patient
    onset_s = patient.settle()
    patient.spo2.move(onset_s, 0.5, patient.draw("spo2", 62, 78))
    patient.breathe(150)
    run.must(Quiet(onset_s), Alarm(onset_s, 60))


def lost_in_apnea(run):
    onset_s, limits = run.patient.settle(), run.limits
    run.patient.rest(150)
    lost_s = run.patient.draw("lost_after_s", 12, limits.apnea_medium_s - 1)
    run.sensors.lose(AIRFLOW, onset_s + lost_s)
    run.must(
        Quiet(onset_s),
        Alarm(onset_s, limits.apnea_medium_s + 5),
        Alarm(onset_s, limits.apnea_high_s + 5, HIGH),
    )


def _acknowledge_lasting_alarm(run, alarms):
    """Begin a lasting alarm, and acknowledge it. Returns which it was, and when."""
    patient = run.patient
    alarm = patient.choose("alarm", alarms)
    onset_s = patient.settle()
    if alarm == "apnea":
        patient.rest(patient.rng.uniform(40, 70))
    elif alarm == "slow":
        _slow_down(patient, 100)
    elif alarm == "weak":
        weaken_airflow(run)
        patient.breathe(patient.rng.uniform(90, 150))
    else:
        if alarm == "low_spo2":
            patient.spo2.move(onset_s, 20, patient.draw("spo2", 82, 85))
        elif alarm == "unplugged":
            run.sensors.lose(AIRFLOW, onset_s)
        patient.breathe(patient.rng.uniform(70, 100))
    run.must(Quiet(onset_s))
    return alarm, run.at(patient.now_s, Bed.acknowledge)


def reminder(run):
    alarms = ("apnea", "low_spo2" if "oximeter" in run.sensors else "unplugged")
    if "belts" in run.sensors and "oximeter" not in run.sensors:
        alarms = ("apnea",)
    alarm, acknowledged_s = _acknowledge_lasting_alarm(run, alarms)
    if alarm == "apnea":
        run.patient.rest(HIGH_REMINDER_S + 30)
        run.must(Alarm(acknowledged_s, HIGH_REMINDER_S + 1, HIGH, "apnea"))
    else:
        run.patient.breathe(MEDIUM_REMINDER_S + 30)
        run.must(Alarm(acknowledged_s, MEDIUM_REMINDER_S + 1))


def stop_beneath(run):
    alarm, _ = _acknowledge_lasting_alarm(
        run, ("slow", "weak", "low_spo2") if "oximeter" in run.sensors else ("slow", "weak")
    )
    if alarm == "slow":
        run.patient.breath()
    onset_s = run.patient.rest(100)
    run.must(Alarm(onset_s, 35), Alarm(onset_s, 35, HIGH))


def stethoscope(run):
    patient = run.patient
    run.must(Quiet(patient.breathe(patient.rng.uniform(150, 200))))
    acknowledged = patient.choose("acknowledged", (0, 1, 2))
    for number in range(acknowledged + 3):
        length_s = patient.rng.uniform(38, 45)
        onset_s = patient.rest(length_s)
        patient.spo2.move(onset_s + 20, length_s, max(patient.spo2.resting - 6, 91))
        patient.spo2.move(onset_s + 20 + length_s, 12, patient.spo2.resting)
        if number == acknowledged:
            run.at(onset_s + patient.rng.uniform(32, 37), Bed.acknowledge)
        elif number > acknowledged:
            run.must(Alarm(onset_s, 35, kind="suspected_apnea", until_s=patient.now_s))
        patient.breathe(patient.choose("between_s", (50, 70, 90)))


def held_bradycardia(run):
    patient = run.patient
    unplugged_s = patient.settle()
    run.sensors.lose(AIRFLOW, unplugged_s)
    patient.pulse.move(patient.breathe(20), 10, 0.87 * run.limits.bradycardia_bpm)
    run.at(patient.breathe(patient.rng.uniform(45, 60)), Bed.acknowledge)
    run.at(patient.breathe(patient.rng.uniform(3, 20)), Bed.restart)
    patient.pulse.move(patient.breathe(patient.rng.uniform(1, 30)), 10, patient.pulse.resting)
    onset_s = patient.breathe(1800)
    patient.pulse.move(onset_s, 3, patient.draw("last_pulse_bpm", 20, 25))
    patient.breathe(90)
    run.must(
        Quiet(unplugged_s),
        Ended("bradycardia", onset_s),
        Alarm(onset_s, 30, HIGH, "bradycardia"),
    )


def restart_in_apnea(run):
    patient, limits = run.patient, run.limits
    onset_s = patient.settle()
    patient.rest(150)
    into_s = patient.draw("restart_after_s", limits.apnea_medium_s + 1, limits.apnea_high_s - 3)
    down_s = patient.choose("down_s", (0, 2, 5))
    restarted_s = run.at(onset_s + into_s, lambda bed: bed.restart(down_s)) + down_s
    run.must(Quiet(onset_s), Alarm(restarted_s, 15, HIGH))


def wrong_rate(run):
    patient = run.patient
    pace = patient.choose("pace", (0.5, 2)) * patient.rng.uniform(0.95, 1.05)
    onset_s = patient.choose("right_for_s", (0, 1)) * patient.rng.uniform(30, 50)
    run.make_bed, run.played_s = partial(PacedBed, pace=pace, from_s=onset_s), onset_s + 70
    patient.breathe(onset_s + 150)
    run.must(Quiet(onset_s), Alarm(onset_s, 30, kind="poor_signal", cause="wrong_rate"))


def frozen_oximeter(run):
    onset_s = run.patient.settle()
    run.sensors.set(READINGS, onset_s, math.inf, None)
    run.patient.breathe(700)
    run.must(Quiet(onset_s), Alarm(onset_s, 600))


def oximeter_off(run):
    wait_s = run.patient.choose("lost_oximeter_s", (120, 120, 45, 240))
    if wait_s != 120:
        run.limits = run.limits.model_copy(update={"lost_oximeter_s": wait_s})
    onset_s = run.patient.settle()
    run.sensors.lose((*READINGS, "ppg"), onset_s)
    run.patient.breathe(wait_s + 60)
    run.must(Quiet(onset_s + wait_s - 2), Alarm(onset_s + wait_s - 2, 10))
