"""Measures of chest sound."""
