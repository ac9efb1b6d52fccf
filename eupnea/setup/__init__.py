"""From the box to a first alert: find the sensors, write settings, check them, calibrate."""
