"""Flows whose answers are known."""

import numpy as np

from eupnea.exams.sources import Signal
from eupnea.signals import Kind

RATE_HZ = 100.0


def signal_of(*parts, unit="L/s", rate_hz=RATE_HZ):
    return Signal("test", Kind.FLOW, rate_hz, np.concatenate(parts), unit)


def rest(seconds):
    return np.zeros(round(seconds * RATE_HZ))


def blow(fvc_l=4.0, tau_s=0.5, seconds=6.0, rise_s=0.06):
    time_s = np.arange(0, seconds, 1 / RATE_HZ)
    flow = np.exp(-time_s / tau_s) * np.minimum(time_s / rise_s, 1)
    return flow * fvc_l * RATE_HZ / flow.sum()


def stroke(volume_l, seconds=1.5):
    flow = np.sin(np.linspace(0, np.pi, round(seconds * RATE_HZ)))
    return flow * volume_l * RATE_HZ / flow.sum()


def session(*volumes_l):
    """Quiet breathing round each whole manoeuvre."""
    quiet = [stroke(-0.5), stroke(0.5)] * 2
    loops = [[*quiet, stroke(-v / 2), blow(v), stroke(-v), stroke(v / 2, 3)] for v in volumes_l]
    return np.concatenate([rest(4), *(part for loop in loops for part in loop), *quiet, rest(3)])
