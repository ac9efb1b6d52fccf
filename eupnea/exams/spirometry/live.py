"""Coaches a patient through the blows, until they repeat."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from eupnea.errors import SignalError
from eupnea.exams.sources import LiveSource, Signal
from eupnea.exams.spirometry.analysis import analyse
from eupnea.exams.spirometry.flow import Sensor, calibrated_scale
from eupnea.exams.spirometry.quality import FAULTS
from eupnea.exams.spirometry.reference import Person

ZEROING_S = 3.0
SETTLING_S = 4.0
"""After a blow, for the inspiration that closes its loop."""
MOST_BLOWS = 8

BLOW = (
    "Fill your lungs completely. Blast out as hard as you can, and keep going until nothing more "
    "comes. Then breathe in fully, as fast as you can."
)


def record_blows(
    source: LiveSource, say: Callable[[str], None], person: Person, sensor: Sensor, longest_s: float
) -> Signal:
    """Record and coach blows until grade A, eight blows, or `longest_s`."""
    calibrated_scale(sensor.unit or source.channel.unit)  # refuse before anyone has blown in vain
    say("Keep the sensor still, away from your mouth, while its zero is taken.")
    # Only the age bears on the grades, and reference tables would be slow to load meanwhile.
    coach = _Coach(say, Person(age_years=person.age_years), sensor)
    signal = source.record(longest_s, coach.has_enough)
    return replace(signal, unit=sensor.unit or signal.unit)


@dataclass
class _Coach:
    say: Callable[[str], None]
    person: Person
    sensor: Sensor
    begun: bool = False
    told: int = 0
    look_at_s: float = ZEROING_S

    def has_enough(self, signal: Signal) -> bool:
        if signal.duration_s < self.look_at_s:
            return False
        self.look_at_s = signal.duration_s + 1
        if not self.begun:
            self.begun = True
            self.say(f"Put on the nose clip, and seal your lips round the mouthpiece. {BLOW}")
        try:
            exam = analyse(signal, self.person, self.sensor)
        except SignalError:
            return False
        loops = exam.found.manoeuvres
        ends_s = [loop.start_s + len(loop.outflow) / loop.rate_hz for loop in loops]
        finished = sum(end_s <= signal.duration_s - SETTLING_S for end_s in ends_s)
        # The first deep breath in can pass for a blow of a reversed sensor, until a blow follows.
        if finished <= self.told or finished < len(loops):
            return False
        for number in range(self.told, finished):
            loop, faults = loops[number], exam.verdicts[number].faults
            advice = " ".join(f"{fault.capitalize()}. {FAULTS[fault][2]}" for fault in faults)
            self.say(
                f"Blow {number + 1}: FVC {loop.fvc_l:.2f} L, FEV1 {loop.fev1_l:.2f} L, "
                f"PEF {loop.pef_lps:.1f} L/s. {advice or 'Good.'}"
            )
        self.told = finished
        done = exam.fvc.grade == exam.fev1.grade == "A" or finished >= MOST_BLOWS
        self.say("That is enough, thank you." if done else "Rest, and blow again when ready.")
        return done
