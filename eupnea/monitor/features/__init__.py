"""Samples in, one frame of named features a second out."""
