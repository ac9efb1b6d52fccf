"""Boards that carry several channels on one clock."""
