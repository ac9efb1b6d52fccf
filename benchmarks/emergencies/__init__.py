"""Emergencies spliced into real breathing, and what the alarms must do. See docs/emergencies.md.

from benchmarks.emergencies.rows import build

run = build("arrest", seed=7)
run.channels, run.signals   # what a Monitor takes
run.judge().failures
"""
