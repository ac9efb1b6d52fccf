"""What the intervals between heartbeats say of breathing."""

from eupnea.dsp.rhythm.intervals import DELAY_S
from eupnea.dsp.rhythm.stage import RHYTHM_FRAME, STEP_S, Rhythm

__all__ = ["DELAY_S", "RHYTHM_FRAME", "STEP_S", "Rhythm"]
