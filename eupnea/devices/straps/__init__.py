"""Chest straps, which sense the heart."""
