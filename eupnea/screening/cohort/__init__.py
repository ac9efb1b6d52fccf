"""Many nights at once, on this machine or on a cluster. See docs/cohorts.md."""
