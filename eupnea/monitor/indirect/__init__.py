"""Judges breathing from SpO2 and the heart, where no sensor shows it directly."""
