"""Forced flow-volume loops, after Bright, Miller, Franklyn and Sheppard (1998)."""

from eupnea.exams.spirometry.analysis import Spirometry, analyse
from eupnea.exams.spirometry.flow import Air, Sensor
from eupnea.exams.spirometry.reference import Person
from eupnea.exams.spirometry.summary import examine

__all__ = ["Air", "Person", "Sensor", "Spirometry", "analyse", "examine"]
