"""Measures the monitor against scored nights. It needs no extra."""
