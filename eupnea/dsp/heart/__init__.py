"""Beats from an ECG and a PPG, and what is measured of each."""
