"""Heart-rate variability (Souza Neto and others 2013). See docs/hrv.md."""

from eupnea.exams.hrv.exam import INPUT_KINDS, LONGEST_S, examine, record
from eupnea.exams.hrv.kohonen import KohonenMap, load_map

__all__ = ["INPUT_KINDS", "LONGEST_S", "KohonenMap", "examine", "load_map", "record"]
