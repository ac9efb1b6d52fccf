"""Sensirion's flow and pressure sensors, and their cables."""
