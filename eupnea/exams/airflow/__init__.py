"""The entropy of quiet breathing (Dames, Mattos and Melo). See docs/airflow-exam.md."""

from eupnea.exams.airflow.cutoff import CutOff, load_cutoff
from eupnea.exams.airflow.exam import INPUT_KINDS, LONGEST_S, examine, record

__all__ = ["INPUT_KINDS", "LONGEST_S", "CutOff", "examine", "load_cutoff", "record"]
