"""The lung-sound exam: wheezes, crackles and snores in time, and Custódio's measures."""

from eupnea.exams.sounds.analysis import Analysis, analyse
from eupnea.exams.sounds.exam import LONGEST_S, sound_result
from eupnea.exams.sounds.report import comparison_page

__all__ = ["LONGEST_S", "Analysis", "analyse", "comparison_page", "sound_result"]
