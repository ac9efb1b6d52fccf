"""The daemon's own recordings."""
