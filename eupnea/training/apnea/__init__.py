"""The classifiers that raise apnea alerts: the shipped trees, and the thesis's networks."""
