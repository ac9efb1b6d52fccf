"""Decides once a second what the sensors show of the patient. Alarms and events read the result."""
