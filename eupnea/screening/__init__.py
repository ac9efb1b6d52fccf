"""From a recorded night to its events and indices."""

from eupnea.screening.files import write_night
from eupnea.screening.night import Night, score

__all__ = ["Night", "score", "write_night"]
