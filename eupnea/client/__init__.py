"""Talks to running daemons from another process. It loads no DSP."""
