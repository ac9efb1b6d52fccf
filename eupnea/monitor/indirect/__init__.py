"""Judges breathing in hindsight: from SpO2 and the heart, and from what the other sensors add."""
