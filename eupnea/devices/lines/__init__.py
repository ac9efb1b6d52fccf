"""Boards that print lines of numbers."""
