"""Pulse oximeters."""
