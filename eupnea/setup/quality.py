"""Judges a short capture: its rate, and what a monitor makes of each channel."""

from dataclasses import replace

import numpy as np

from eupnea.devices.capture import Capture
from eupnea.monitor import Monitor
from eupnea.setup.findings import Finding
from eupnea.signals import AIRFLOW_KINDS, KINDS, Channel, Kind, Samples, position_word

RATE_WARNING = 0.03
RATE_PROBLEM = 0.1
"""The time line follows a clock that is off by a little more than this, and no further."""

FEWEST_STEPS = 30
"""With fewer across a breath, a tenth of a breath cannot be told from none."""

RHYTHM_S = {Kind.FLOW: 20, Kind.CANNULA: 20, Kind.ECG: 8, Kind.PPG: 8}
"""The signal that it takes to judge breaths or beats."""

USUAL_RR_MS = (100, 5000)
"""One interval may last a minute. A median outside this range is another column's numbers."""


def check_rate(taken: Capture, subject: str, has_rate_key: bool) -> Finding:
    """Compare the measured rate with the stated one. `has_rate_key` allows a fix by `rate_hz`."""
    stated_hz, real_hz = taken.fastest.rate_hz, taken.rate_hz
    if real_hz is None:
        message = "too few samples came to measure their rate"
        return Finding("warning", "rate", subject, message, "check for longer with --seconds")
    error = abs(real_hz / stated_hz - 1)
    message = f"{real_hz:.1f} samples a second arrive, and {stated_hz:g} are expected"
    if error < RATE_WARNING:
        return Finding("ok", "rate", subject, message)
    fix = (
        f"set `rate_hz = {float(f'{real_hz:.3g}'):g}`, or correct the device's timing"
        if has_rate_key
        else "check that this is the device's driver: `eupnea devices` says what it hears"
    )
    return Finding("warning" if error < RATE_PROBLEM else "problem", "rate", subject, message, fix)


def check_signal(channel: Channel, samples: Samples, profile: str, subject: str) -> Finding:
    """Judge one channel: whether it is valid, plausible, not flat, and shows breaths or beats."""
    kind, info = channel.kind, KINDS[channel.kind]

    def problem(message: str, fix: str = info.advice) -> Finding:
        return Finding("problem", "signal", subject, f"{kind}: {message}", fix)

    # An oximeter that has just been put on is still searching, so the later half is judged.
    invalid = 1 - np.isfinite(samples[len(samples) // 2 :]).mean() if len(samples) else 1.0
    if invalid > 0.5:
        return problem("the device gives no valid reading")
    valid = samples[np.isfinite(samples)]
    if info.valid_range:
        low, high = USUAL_RR_MS if kind is Kind.RR else info.valid_range
        value, unit = np.median(valid), info.unit
        if not low <= value <= high:
            return problem(f"{value:g} {unit} is not possible", "check the order of `channels`")
        seen = f"{value:.0f} {unit}"
        if kind is Kind.POSITION:
            seen = position_word(valid[-1]) or "unknown"
    elif np.ptp(valid) == 0:
        return problem(f"the signal is flat at {valid[0]:g}")
    elif kind not in RHYTHM_S:
        seen = f"from {valid.min():.5g} to {valid.max():.5g} {channel.unit}".strip()
    elif len(samples) < RHYTHM_S[kind] * channel.rate_hz:
        message = f"{kind}: it varies, but the check was too short to judge it"
        return Finding("warning", "signal", subject, message, "check for longer with --seconds")
    elif rhythm := _rhythm(channel, samples, profile):
        seen = rhythm
    else:
        return problem(f"the monitor finds no {'breaths' if kind in AIRFLOW_KINDS else 'beats'}")
    if weakness := _weakness(kind, valid, invalid):
        return Finding(
            "warning", "signal", subject, f"{kind}: {seen}, but {weakness[0]}", weakness[1]
        )
    return Finding("ok", "signal", subject, f"{kind}: {seen}")


def _rhythm(channel: Channel, samples: Samples, profile: str) -> str | None:
    """The rate of breaths or beats in words, or None if the monitor finds none.

    The channel gets a monitor of its own, so that a good sensor cannot cover for a bad one.
    """
    monitor = Monitor([replace(channel, name="", sensor="")], profile)
    frames = monitor.push({channel.kind.value: samples}).frames
    if channel.kind in AIRFLOW_KINDS:
        rates, what = frames["breathing_rate_bpm"], "breaths"
    else:
        rates, what = frames["pulse_bpm"], "beats"
    rates = rates[np.isfinite(rates)]
    if not len(rates) or monitor.status().sensors[0].state == "poor":
        return None
    return f"{np.median(rates):.0f} {what} a minute"


def _weakness(kind: Kind, valid: Samples, invalid: float) -> tuple[str, str] | None:
    """What makes a usable signal poor, and the fix: gaps, coarse steps or clipping."""
    if invalid > 0.05:
        return f"{invalid:.0%} of it is missing", f"check the cable; {KINDS[kind].advice}"
    if KINDS[kind].is_reading:
        return None
    if kind in AIRFLOW_KINDS and (steps := len(np.unique(valid))) < FEWEST_STEPS:
        return f"it has only {steps} different values", "print more decimals, or amplify it"
    # A one-sided sensor rests at one end of its range, and that is no fault.
    at_top, at_bottom = np.mean(valid == valid.max()), np.mean(valid == valid.min())
    if (clipped := at_top + at_bottom * (kind not in AIRFLOW_KINDS)) > 0.1:
        return f"{clipped:.0%} of it is cut off at its limit", "lower the sensor's amplification"
    return None
