"""The detector of wheezes, crackles and snores that the monitor, the exam and training share."""

LEAST_SOUND_HZ = 1000.0
"""The lowest sample rate that can hold lung sounds."""

SOUND_DELAY_S = 4
"""Wheezes, crackles and snores are judged this long after them, as the sound that follows helps."""
