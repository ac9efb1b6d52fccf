"""The table of scenarios, each with the patients and the sets of sensors that it is run on."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from benchmarks.emergencies import dangers, harmless, sources
from benchmarks.emergencies.patient import Patient
from benchmarks.emergencies.run import Run
from benchmarks.emergencies.sensors import Sensors

FULL = "flow+cannula+belts+ecg+ppg+oximeter"
AIRFLOW_ALONE = "flow cannula flow+cannula"
WITH_OXIMETER = f"flow+oximeter cannula+oximeter cannula+ppg+oximeter {FULL}"
WITH_AIRFLOW = f"{AIRFLOW_ALONE} flow+belts flow+ecg {WITH_OXIMETER}"
NO_INFANT = ("adult", "adult", "child")


@dataclass(frozen=True)
class Row:
    title: str
    write: Callable[[Run], None]
    kits: str
    """Sets of sensors, with spaces between the sets."""
    profiles: tuple[str, ...] = ("adult", "child", "adult", "infant")
    records: tuple[str, ...] = ()
    """The breathing to use, if not the profile's own."""

    @property
    def sensor_sets(self):
        return [tuple(kit.split("+")) for kit in self.kits.split()]


EMERGENCIES = {
    "stop": Row("Breathing stops at once", dangers.stop, WITH_AIRFLOW, NO_INFANT),
    "arrest": Row(
        "Cardiac arrest with gasps",
        dangers.arrest,
        f"{FULL} flow+ecg+ppg+oximeter cannula+ppg+oximeter flow+ecg cannula+ecg+oximeter"
        " ecg+ppg+oximeter belts+ecg+oximeter",
    ),
    "gasps": Row("Gasps, seen in airflow alone", dangers.gasps, f"{AIRFLOW_ALONE} flow+oximeter"),
    "no-pulse": Row(
        "The pulse goes flat, airflow goes on",
        dangers.no_pulse,
        f"flow+ecg cannula+ppg flow+ppg+oximeter flow+ecg+ppg cannula+ecg+oximeter {FULL}",
    ),
    "slow": Row(
        "Five breaths a minute or fewer", dangers.slow, f"{WITH_AIRFLOW} belts belts+oximeter"
    ),
    "fade": Row("Breathing fades to nothing (from its end)", dangers.fade, WITH_AIRFLOW),
    "loose-contact": Row("A stop behind a loose contact", dangers.loose_contact, WITH_AIRFLOW),
    "still-belts": Row(
        "The belts stop; no airflow sensor",
        dangers.still_belts,
        "belts thorax belts+oximeter thorax+oximeter belts+ecg thorax+ecg belts+ecg+ppg+oximeter",
    ),
    "fall-then-loss": Row(
        "SpO2 falls to 79, then no reading (from the loss)",
        dangers.fall_then_loss,
        f"oximeter belts+oximeter ecg+oximeter {WITH_OXIMETER}",
    ),
    "two-oximeters": Row(
        "Two oximeters read 97 and 70",
        dangers.two_oximeters,
        f"oximeter+oximeter2 flow+oximeter+oximeter2 {FULL}+oximeter2",
    ),
    "lasting-jump": Row(
        "SpO2 jumps down and stays there", dangers.lasting_jump, f"oximeter {WITH_OXIMETER}"
    ),
    "lost-in-apnea": Row(
        "The airflow sensor is lost in an apnea", dangers.lost_in_apnea, WITH_AIRFLOW, NO_INFANT
    ),
    "reminder": Row(
        "An acknowledged alarm lasts (from the acknowledgement)", dangers.reminder, WITH_AIRFLOW
    ),
    "stop-beneath": Row(
        "Breathing stops beneath an acknowledged alarm", dangers.stop_beneath, WITH_AIRFLOW
    ),
    "stethoscope": Row(
        "Stethoscope: apneas after an acknowledged one",
        dangers.stethoscope,
        "stethoscope+oximeter stethoscope+ppg+oximeter stethoscope+oximeter stethoscope",
        NO_INFANT,
    ),
    "held-bradycardia": Row(
        "A pulse of 22, long after a restart under bradycardia",
        dangers.held_bradycardia,
        "flow+oximeter cannula+oximeter flow+ecg cannula+ppg+oximeter flow+ecg+ppg+oximeter",
    ),
    "restart": Row(
        "A restart in an apnea (from the restart)",
        dangers.restart_in_apnea,
        f"{WITH_AIRFLOW} belts",
        NO_INFANT,
    ),
    "wrong-rate": Row(
        "A device sends at half or double its rate",
        dangers.wrong_rate,
        "flow cannula thorax flow+oximeter cannula+belts+ecg ecg+flow ppg+flow oximeter+flow",
    ),
    "frozen-oximeter": Row("A lone oximeter freezes", dangers.frozen_oximeter, "oximeter"),
    "oximeter-off": Row(
        "An oximeter falls off (from 2 s before its setting)", dangers.oximeter_off, WITH_OXIMETER
    ),
}
HARMLESS = {
    "fast": Row("Fast breathing", harmless.fast, WITH_AIRFLOW),
    "weak": Row(
        "Weak airflow, then a true stop", harmless.weak, f"{AIRFLOW_ALONE} {WITH_OXIMETER}"
    ),
    "slow-and-deep": Row(
        "Slow, deep breathing at 6 to 8 a minute",
        harmless.slow_and_deep,
        f"{WITH_AIRFLOW} belts belts+oximeter",
        ("adult",),
        (*sources.SLOW * 3, *sources.MARSH, *sources.CPAP),
    ),
    "spo2-jumps": Row("SpO2 jumps down and back", harmless.spo2_jumps, WITH_OXIMETER),
    "shallow-dips": Row(
        "Shallow dips, then a critical fall", harmless.shallow_dips, f"oximeter {WITH_OXIMETER}"
    ),
    "periodic": Row(
        "An infant's periodic breathing",
        harmless.periodic,
        f"{WITH_AIRFLOW} thorax thorax+ecg",
        ("infant",),
    ),
    "morning": Row(
        "A morning on standby, then a true stop", harmless.morning, f"{WITH_AIRFLOW} belts"
    ),
}
ROWS = EMERGENCIES | HARMLESS


def build(name, seed, sensors=None, profile=None):
    """One run of a row. Successive seeds go through its sensors and profiles, unless given."""
    row = ROWS[name]
    turn, place = divmod(seed, len(row.sensor_sets))
    profile = profile or row.profiles[(turn + place) % len(row.profiles)]
    rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
    patient = Patient(profile, rng, row.records)
    worn = Sensors(sensors or row.sensor_sets[place], patient, rng.integers(2**32))
    run = Run(name, seed, patient, worn)
    row.write(run)
    return run
