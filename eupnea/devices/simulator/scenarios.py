"""The emergencies and false alarms that `eupnea demo --scenario` rehearses."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from eupnea.devices.simulator.episodes import Episode
from eupnea.devices.simulator.sensors import FlowSensor
from eupnea.errors import EupneaError

ONSET_S = 120
"""A scenario begins with this much quiet breathing."""

_LASTING_S = 86_400
_LATE_S = 20
_FULL_KIT = ("flow", "ecg", "ppg", "spo2", "pulse", "thorax", "abdomen")
_OXIMETER = ("spo2", "pulse")
_HOME_KIT = ("flow", *_OXIMETER)


class Deadline(NamedTuple):
    """An alarm must reach `priority`, or sound anew at it, between `from_s` and `within_s` later.

    `from_s` counts from the onset, and `since` says what happens then.
    """

    within_s: float
    priority: Literal["medium", "high"] = "medium"
    from_s: float = 0
    since: str = "the onset"


@dataclass(frozen=True)
class Scenario:
    """What happens, and what the monitor must do. Only the script's times count from 0."""

    story: str
    channels: tuple[str, ...]
    script: tuple[Episode, ...]
    deadlines: tuple[Deadline, ...] = ()
    """The alarms that must come. Without any, nothing may sound."""
    profile: Literal["adult", "child", "infant"] = "adult"
    onset_s: float = ONSET_S
    quiet_s: float = 0
    """For this long from the onset, nothing may sound."""
    shows_low: bool = True
    """Whether a low alarm, which is silent, is right while nothing may sound."""
    acknowledge_s: float = math.inf
    restart_s: float = math.inf
    second_oximeter: tuple[Episode, ...] | None = None
    """The script of a further device."""
    flow_sensor: FlowSensor = "meter"
    pace: float = 1.0
    """Other than 1, a serial device sends at this multiple of its stated rate."""

    @property
    def duration_s(self) -> float:
        """From the start, with time to see an alarm that comes late."""
        ends_s = (each.from_s + each.within_s + _LATE_S for each in self.deadlines)
        return self.onset_s + max(ends_s, default=self.quiet_s)


def _episode(
    type_: str,
    level: float | None = None,
    *,
    after_s: float = 0,
    for_s: float = _LASTING_S,
    sensor: str = "",
) -> Episode:
    return Episode(ONSET_S + after_s, for_s, type_, sensor, level)


_STOP = _episode("central_apnea")

SCENARIOS = {
    "apnea": Scenario("Breathing stops abruptly.", _FULL_KIT, (_STOP,), (Deadline(31, "high"),)),
    "cardiac-arrest": Scenario(
        "The heart stops, the oximeter drops out, and there is a gasp every 15 s.",
        _FULL_KIT,
        (_episode("cardiac_arrest"),),
        (Deadline(30, "high"),),
    ),
    "gasping": Scenario(
        "One gasp every 15 s, seen by an airflow sensor alone.",
        ("flow",),
        (_episode("gasping"),),
        (Deadline(60), Deadline(120, "high")),
    ),
    "no-pulse": Scenario(
        "ECG and PPG go flat while airflow goes on.",
        _FULL_KIT,
        (_episode("no_pulse"),),
        (Deadline(15, "high"),),
    ),
    "slow-breathing": Scenario(
        "Four breaths a minute, as after too much of an opioid.",
        ("flow",),
        (_episode("slow_breathing"),),
        (Deadline(90),),
    ),
    "fading-breathing": Scenario(
        "A child's breathing fades to nothing over five minutes; a pulse of 58 shows in the flow.",
        ("flow",),
        (_episode("fading_breathing", 300), _episode("bradycardia", 58)),
        (Deadline(330),),
        profile="child",
    ),
    "weak-breathing": Scenario(
        "Breaths shrink to a seventh, and there is no oximeter to show that all is well.",
        ("flow",),
        (_episode("weak_breathing", 0.15),),
        (Deadline(120),),
    ),
    "loose-contact": Scenario(
        "Breathing stops while a loose contact cuts the airflow signal every 3 s.",
        ("flow",),
        (_STOP, _episode("loose_contact")),
        (Deadline(25),),
    ),
    "still-belts": Scenario(
        "There is no airflow sensor, and the belts stop moving while the heart beats on.",
        ("thorax", "abdomen", "ecg"),
        (_STOP,),
        (Deadline(30),),
    ),
    "desaturation-then-loss": Scenario(
        "SpO2 falls to 79 % in 15 s, and then there is no reading.",
        _HOME_KIT,
        (_episode("desaturation", 79), _episode("sensor_off", after_s=16)),
        (Deadline(31),),
    ),
    "two-oximeters": Scenario(
        "One oximeter stays normal, and a second falls to 70 %.",
        _HOME_KIT,
        (),
        (Deadline(60),),
        second_oximeter=(_episode("desaturation", 70),),
    ),
    "sensor-lost-in-apnea": Scenario(
        "Breathing stops, and the airflow sensor is unplugged 14 s later.",
        ("flow",),
        (_STOP, _episode("sensor_lost", after_s=14)),
        (Deadline(31, "high"),),
    ),
    "reminder": Scenario(
        "Breathing stops for good, and the high alarm is acknowledged.",
        ("flow",),
        (_STOP,),
        (Deadline(125, "high", 40, "the acknowledgement"),),
        acknowledge_s=40,
    ),
    "apnea-under-acknowledged": Scenario(
        "A slow pulse is acknowledged, and then breathing stops.",
        _HOME_KIT,
        (_episode("bradycardia", 35), _episode("central_apnea", after_s=60)),
        (Deadline(21, "medium", 60, "the apnea's onset"),),
        acknowledge_s=40,
    ),
    "repeated-apneas": Scenario(
        "A stethoscope and an oximeter see 40 s apneas 90 s apart. The first is acknowledged.",
        ("sound", *_OXIMETER),
        tuple(_episode("central_apnea", after_s=130 * n, for_s=40) for n in range(3)),
        (
            Deadline(70, "medium", 130, "the second apnea's onset"),
            Deadline(70, "medium", 260, "the third apnea's onset"),
        ),
        acknowledge_s=38,
    ),
    "run-of-apneas": Scenario(
        "A thermal sensor sees six minutes of apneas with only big breaths between. "
        "Then breathing stops.",
        _HOME_KIT,
        (_episode("obstructive_run", for_s=360), _episode("central_apnea", after_s=360)),
        (Deadline(31, "high", 360, "the last breath"),),
        flow_sensor="thermal",
    ),
    "bradycardia": Scenario(
        "The pulse falls to 22.", _HOME_KIT, (_episode("bradycardia", 22),), (Deadline(30, "high"),)
    ),
    "bradycardia-after-restart": Scenario(
        "Airflow is unplugged, a slow pulse is acknowledged, and the daemon restarts. "
        "After 30 good minutes the pulse falls to 22.",
        _HOME_KIT,
        (
            _episode("sensor_lost"),
            _episode("bradycardia", 35, for_s=80),
            _episode("bradycardia", 22, after_s=1880),
        ),
        (Deadline(30, "high", 1880, "the second fall of the pulse"),),
        acknowledge_s=45,
        restart_s=70,
    ),
    "restart-in-apnea": Scenario(
        "The daemon restarts 22 s into an apnea.",
        ("flow",),
        (_STOP,),
        (Deadline(15, "high", 22, "the restart"),),
        restart_s=22,
    ),
    **{
        f"{name}-rate": Scenario(
            f"A serial device sends at {name} its stated rate.",
            ("flow",),
            (),
            (Deadline(30),),
            onset_s=0,
            pace=pace,
        )
        for name, pace in (("half", 0.5), ("double", 2.0))
    },
    "frozen-oximeter": Scenario(
        "The only sensor is an oximeter, and both its numbers freeze.",
        _OXIMETER,
        (_episode("frozen_oximeter"),),
        (Deadline(600),),
    ),
    "oximeter-off": Scenario(
        "The oximeter falls off, beside working airflow.",
        _HOME_KIT,
        (_episode("sensor_off"),),
        (Deadline(130),),
        quiet_s=115,
    ),
    "infant-apnea": Scenario(
        "An infant stops breathing.", ("flow",), (_STOP,), (Deadline(21),), profile="infant"
    ),
    "apnea-after-mouth-breathing": Scenario(
        "After three minutes of breathing through the mouth, breathing stops.",
        _HOME_KIT,
        (_episode("mouth_breathing", 0.15), _episode("central_apnea", after_s=180)),
        (Deadline(25, "medium", 180, "the apnea's onset"),),
        quiet_s=180,
    ),
    "fast-breathing": Scenario(
        "An adult breathes 35 times a minute.",
        _FULL_KIT,
        (_episode("fast_breathing"),),
        quiet_s=300,
    ),
    "mouth-breathing": Scenario(
        "Only a tenth of the air passes the sensor, and SpO2 holds.",
        _HOME_KIT,
        (_episode("mouth_breathing"),),
        quiet_s=300,
    ),
    "deep-breathing": Scenario(
        "Slow, deep breathing at 7 a minute.", _HOME_KIT, (_episode("deep_breathing"),), quiet_s=300
    ),
    "spo2-glitch": Scenario(
        "The oximeter jumps to 70 % for 8 s, faster than blood can, while breathing goes on.",
        _HOME_KIT,
        (_episode("spo2_glitch", for_s=8),),
        quiet_s=120,
    ),
    "shallow-dips": Scenario(
        "SpO2 dips briefly to 88 % every 90 s.",
        _HOME_KIT,
        tuple(_episode("desaturation", 88, after_s=90 * n, for_s=22) for n in range(6)),
        quiet_s=540,
    ),
    "periodic-breathing": Scenario(
        "An infant breathes in bursts, with pauses of 7 s.",
        _HOME_KIT,
        (_episode("periodic_breathing"),),
        profile="infant",
        quiet_s=600,
        shows_low=False,
    ),
}


def find_scenario(name: str) -> Scenario:
    """The scenario of that name. Underscores may stand for its hyphens."""
    if (scenario := SCENARIOS.get(name.replace("_", "-"))) is None:
        raise EupneaError(f"unknown scenario {name!r}: use one of {', '.join(SCENARIOS)}")
    return scenario
