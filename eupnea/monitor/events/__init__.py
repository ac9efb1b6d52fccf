"""Scores apneas, hypopneas, desaturations and minutes, once they are final."""
