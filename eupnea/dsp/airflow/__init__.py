"""Breaths, their size and their pauses, from airflow or a belt."""
