"""The model that scores minutes from heart rhythm alone."""
