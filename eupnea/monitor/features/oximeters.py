"""Joins a bed's oximeters into one SpO2, and sees those whose numbers have frozen."""

import functools
from collections.abc import Mapping, Sequence
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from eupnea.dsp.oximetry.readings import GlitchFilter, Unchanged
from eupnea.signals import Channel, Kind, Samples, Table

BRIDGED_S = 30
LONE_NUMBER_PATIENCE = 7
"""How many times longer a lone SpO2 or pulse may stay unchanged than the two together, before it is
called frozen. In 64 public nights, no SpO2 stood for more than 35 minutes."""


class Oximeters:
    """Gives the lowest credible SpO2 of a bed's oximeters, so that none can hide a fall.

    `live_spo2` leaves out those that are too stale to show a dip. Events rest on it alone.
    """

    def __init__(self, channels: Sequence[Channel]) -> None:
        oximeters = [channel for channel in channels if channel.kind is Kind.SPO2]
        self._filters = {channel.name: GlitchFilter(channel.refresh_hz) for channel in oximeters}
        self._are_live = [not channel.is_stale for channel in oximeters]
        self._last: dict[int, tuple[float, int]] = {}
        numbers = [c for c in channels if c.kind in (Kind.SPO2, Kind.PULSE)]
        self._unchanged = {channel.name: Unchanged() for channel in numbers}
        self._partners = {channel.name: _partners(channel, channels) for channel in numbers}

    def fill(
        self,
        frames: Table,
        readings: Mapping[str, Samples],
        idle_s: dict[str, Samples],
        breathing: NDArray[np.bool_],
    ) -> None:
        """Fill in SpO2, and make each number's `idle_s` the time since its oximeter showed life."""
        if self._filters:
            raw = [readings[name] for name in self._filters]
            credible = [f.push(readings[name], breathing) for name, f in self._filters.items()]
            if len(credible) > 1:
                credible = self._bridged(credible)
            frames["raw_spo2"] = functools.reduce(np.fmin, raw).round(1)
            frames["spo2"] = functools.reduce(np.fmin, credible).round(1)
            if live := list(compress(credible, self._are_live)):
                frames["live_spo2"] = functools.reduce(np.fmin, live).round(1)
        still_s = {n: timer.push(readings[n]) + idle_s[n] for n, timer in self._unchanged.items()}
        for name, partners in self._partners.items():
            others_s = [still_s.get(partner, idle_s[partner]) for partner in partners]
            least_s = functools.reduce(np.fmin, others_s, np.full(len(frames), np.nan))
            alone_s = still_s[name] / LONE_NUMBER_PATIENCE
            idle_s[name] = np.where(np.isnan(least_s), alone_s, np.minimum(still_s[name], least_s))

    def _bridged(self, credible: list[Samples]) -> list[Samples]:
        """While another still reads, an oximeter's last reading stands through a short dropout."""
        any_reads = ~np.isnan(functools.reduce(np.fmin, credible))
        for index, values in enumerate(credible):
            last, age_s = self._last.get(index, (np.nan, 0))
            for second, value in enumerate(values.tolist()):
                last, age_s = (last, age_s + 1) if np.isnan(value) else (value, 0)
                if age_s <= BRIDGED_S and any_reads[second]:
                    values[second] = last
            self._last[index] = last, age_s
        return credible


def _partners(channel: Channel, channels: Sequence[Channel]) -> list[str]:
    """The other channels of its oximeter. Channels given only by kind are taken for one device."""
    optical = [c for c in channels if c.kind in (Kind.SPO2, Kind.PULSE, Kind.PPG)]
    others = [c for c in optical if c.kind is not channel.kind]
    own = [c for c in others if c.sensor == channel.sensor]
    lone = [c for c in others if sum(o.sensor == c.sensor for o in optical) == 1]
    return [c.name for c in own or lone]
