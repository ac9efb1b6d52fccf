"""What a patient does, written from start to end: real breaths, with a pulse and SpO2 beside."""

from itertools import cycle

import numpy as np

from benchmarks.emergencies import sources
from benchmarks.emergencies.sources import BREATH_HZ, stretched

RESTING_PULSE_BPM = {"adult": (50, 100), "child": (64, 120), "infant": (110, 160)}


class Course:
    """A value that moves in straight lines from one time to the next."""

    def __init__(self, resting):
        self.resting = resting
        self._times_s, self._values = [0.0], [resting]

    def move(self, from_s, over_s, to):
        self._times_s += [from_s, from_s + over_s]
        self._values += [self._values[-1], to]

    def at(self, times_s):
        return np.interp(times_s, self._times_s, self._values)


class Patient:
    """Each of `breathe`, `rest` and the like carries on from `now_s`. Every number is seeded."""

    def __init__(self, profile, rng, records=None):
        self.profile, self.rng = profile, rng
        self.numbers = {}
        """What was drawn for this run, by name."""
        self.record = str(rng.choice(records or sources.BREATHING[profile]))
        breaths = sources.breaths(self.record)
        first = rng.integers(len(breaths))
        self._breaths = cycle(breaths[first:] + breaths[:first])
        self.resting_rate_bpm = 60 * BREATH_HZ / np.mean([len(breath) for breath in breaths])
        self.pulse = Course(self.draw("pulse_bpm", *RESTING_PULSE_BPM[profile]))
        self.spo2 = Course(rng.uniform(95, 98.5))
        self.heart_stops_s = np.inf
        self.heartbeat_share = self.draw("heartbeat_share", 0, 0.08)
        """The size of the heartbeats in the airflow, as a share of a resting breath's."""
        self.noise_share = self.draw("noise_share", 0.001, 0.008)
        self.breath_onsets_s = []
        self._pieces = []
        self._count = 0

    @property
    def now_s(self):
        return self._count / BREATH_HZ

    @property
    def flow(self):
        return np.concatenate([flow for flow, _ in self._pieces])

    @property
    def volume(self):
        return np.concatenate([volume for _, volume in self._pieces])

    def draw(self, name, low, high):
        """A number between two, noted under `name`."""
        self.numbers[name] = self.rng.uniform(low, high)
        return self.numbers[name]

    def choose(self, name, options):
        self.numbers[name] = options[self.rng.integers(len(options))]
        return self.numbers[name]

    def breath(self, size=1.0, speed=1.0, length_s=None):
        """The recording's next breath."""
        flow = next(self._breaths)
        volume = np.cumsum(flow - flow.mean())
        count = round(length_s * BREATH_HZ if length_s else len(flow) / speed)
        self.breath_onsets_s.append(self.now_s)
        self._add(size * stretched(flow, count), size * stretched(volume / np.ptp(volume), count))

    def rest(self, duration_s):
        """No breath. Returns when the pause began."""
        onset_s, still = self.now_s, np.zeros(max(round(duration_s * BREATH_HZ), 0))
        self._add(still, still)
        return onset_s

    def breathe(self, duration_s, rate_bpm=None):
        """Whole breaths for at least `duration_s`. Returns when they ended."""
        end_s = self.now_s + duration_s
        while self.now_s < end_s:
            self.breath(speed=rate_bpm / self.resting_rate_bpm if rate_bpm else 1)
        return self.now_s

    def settle(self):
        """Breathing at rest, for the monitor to learn from. Returns when it ended."""
        return self.breathe(self.rng.uniform(70, 160))

    def breathe_slowly(self, duration_s, rate_bpm, size, unevenness):
        """Breaths drawn out, or with rests between. Each pair of them is exactly at the rate."""
        end_s = self.now_s + duration_s
        moving_share = self.choose("moving_share", (1.0, 0.65, 0.0))
        while self.now_s < end_s:
            swing = self.rng.uniform(-unevenness, unevenness)
            for period_s in 60 / rate_bpm * (1 + swing), 60 / rate_bpm * (1 - swing):
                next_s = self.now_s + period_s
                self.breath(size, length_s=max(moving_share * period_s, 3.5))
                self.rest(next_s - self.now_s)

    def gasp(self, duration_s):
        """One gasp every 10 to 40 s, each of its own size and length."""
        end_s = self.now_s + duration_s
        every_s = self.draw("gasp_every_s", *self.choose("gasps", ((10, 19), (19, 40))))
        size = self.draw("gasp_size", 0.5, 1.8)
        self.rest(self.rng.uniform(0.3, 1) * every_s)
        while self.now_s < end_s:
            next_s = self.now_s + np.clip(every_s * self.rng.uniform(0.8, 1.2), 10, 40)
            self.breath(size * self.rng.uniform(0.7, 1.3), length_s=self.rng.uniform(0.8, 2.5))
            self.rest(next_s - self.now_s)

    def fade(self, duration_s):
        """Ever smaller breaths, down to none. Returns when the last ended."""
        end_s = self.now_s + duration_s
        while self.now_s < end_s:
            self.breath((end_s - self.now_s) / duration_s)
        return self.now_s

    def _add(self, flow, volume):
        self._pieces.append((flow, volume))
        self._count += len(flow)
