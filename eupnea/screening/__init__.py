"""From a recorded night to its events and indices."""

from eupnea.screening.cohort.results import Cohort
from eupnea.screening.cohort.scoring import score_many
from eupnea.screening.files import write_night
from eupnea.screening.night import Night, score

__all__ = ["Cohort", "Night", "score", "score_many", "write_night"]
