"""Reads a bed's devices, and lays their samples on one time line."""
