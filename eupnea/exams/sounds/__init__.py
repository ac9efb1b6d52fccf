"""The lung-sound exam: wheezes, crackles and snores in time, and Custódio's measures."""

from eupnea.exams.sounds.analysis import LONGEST_S, Analysis, analyse
from eupnea.exams.sounds.report import comparison_page, sound_result

__all__ = ["LONGEST_S", "Analysis", "analyse", "comparison_page", "sound_result"]
