"""Fits the model that marks wheezes and crackles."""
