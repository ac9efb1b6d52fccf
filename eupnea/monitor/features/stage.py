"""Runs the DSP of every channel, and joins the results into one frame a second."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from eupnea.config.profiles import Profile
from eupnea.dsp.airflow.breaths import PLAIN_SWINGS, TRACE_HZ
from eupnea.dsp.airflow.effort import Belt, PttSteps
from eupnea.dsp.airflow.motion import MOTION_FIELDS
from eupnea.dsp.airflow.stage import AIRFLOW_FRAME, Airflow
from eupnea.dsp.dropouts import Dropouts
from eupnea.dsp.filters import BRIDGED_DROPOUT_S, lowest_each_second
from eupnea.dsp.heart.history import SLOWEST_RHYTHM_MS
from eupnea.dsp.heart.stage import HEART_FRAME, Heart
from eupnea.dsp.heart.trace import BRIDGED_S
from eupnea.dsp.oximetry.readings import Unchanged
from eupnea.dsp.rhythm.intervals import HeldIntervals
from eupnea.dsp.tables import as_matrix, columns_of, field_names, float_fields, unknown_rows
from eupnea.messages.bodies import Event
from eupnea.models.runner import FaultLog
from eupnea.monitor.events.silences import SOUND_FIELDS, is_audible
from eupnea.monitor.features.airflow_selector import AirflowSelector, ChannelFlaw, Codes
from eupnea.monitor.features.oximeters import Oximeters
from eupnea.signals import AIRFLOW_KINDS, BELT_KINDS, KINDS, Channel, Kind, Position, Samples, Table

FRAME = float_fields(
    "time_s",
    "airflow_channel",
    *field_names(AIRFLOW_FRAME),
    *field_names(HEART_FRAME),
    "thorax_effort",
    "abdomen_effort",
    *(f"{kind}_{name}" for kind in BELT_KINDS for name in MOTION_FIELDS),
    "since_faint_effort_s",
    "effort_share",
    "ptt_step_ms",
    "ptt_step_size_ms",
    "spo2",
    "raw_spo2",
    "live_spo2",
    "pulse_bpm",
    "lowest_pulse_bpm",
    "highest_pulse_bpm",
    *SOUND_FIELDS,
    "apnea_probability",
    "monitored",
    "standby",
    "position",
)
"""The row type of `Update.frames`: what an apnea model can read, as `field` or `field@N`."""

_AIRFLOW_COLUMNS, _HEART_COLUMNS = columns_of(AIRFLOW_FRAME, FRAME), columns_of(HEART_FRAME, FRAME)

FIRST_BREATHS_S = 20.0
"""A breathing sensor with no baseline after this long is taken to show no breaths at all."""

NEAR_PULSE, SLOWEST_HEARTBEATS_BPM = 0.07, 40.0
"""Fast breaths within this share of the pulse rate are heartbeats. A sensor that starts in an apnea
has no baseline to tell them by."""

CRAWLING_S = 10
"""RR intervals that stay too long for a rhythm for this long are the pulse, not missed beats."""

UNBROKEN_BREATHING_S, UNBROKEN_HEART_S = 12.0, 4.0
"""The stretch without a gap that it takes to find an apnea, and to find beats."""

STIRRING_EXCURSION, BREATHING_GOES_ON_S = 0.3, 10.0
"""Breathing goes on while airflow moves by this share of the baseline; without airflow, for this
long after a belt showed a breath."""

ByChannel = dict[str, Samples]


@dataclass
class Features:
    """What the DSP made of a block of whole seconds."""

    frames: Table
    idle_s: ByChannel
    """For each channel and second: NaN if it gave no valid sample, else how long it has shown no
    breath, beat or change."""
    flaws: Codes
    """A row a second, with each channel's `ChannelFlaw`."""
    full_breaths: Samples
    """A row a second, with the size of a full breath in each channel's own unit, or NaN."""
    beats: Table = field(init=False)
    """On the DSP's own clock, which the rhythm stage shares: see `FeatureStage.timed`."""
    snores: list[Event] = field(default_factory=list)

    def by_second(self) -> Iterator[tuple[list[float], list[float], list[int], Samples]]:
        """For each second: its frame's values, then its `idle_s`, `flaws` and `full_breaths`."""
        frames, idle_s = as_matrix(self.frames), np.column_stack(list(self.idle_s.values()))
        rows = frames.tolist(), idle_s.tolist(), self.flaws.tolist(), self.full_breaths
        return zip(*rows, strict=True)


def heart_channels(channels: Sequence[Channel]) -> tuple[Channel | None, Channel | None]:
    """The ECG and PPG to take beats from: a pair of one sensor, as they share its clock."""
    ecgs, ppgs = ([c for c in channels if c.kind is kind] for kind in (Kind.ECG, Kind.PPG))
    pairs = ((ecg, ppg) for ecg in ecgs for ppg in ppgs if ecg.sensor == ppg.sensor)
    return next(pairs, (next(iter(ecgs), None), next(iter(ppgs), None)))


def _are_heartbeats(rate_bpm: Samples, pulse_bpm: Samples) -> NDArray[np.bool_]:
    return (np.abs(rate_bpm / pulse_bpm - 1) < NEAR_PULSE) & (rate_bpm > SLOWEST_HEARTBEATS_BPM)


def _dropouts(channel: Channel) -> Dropouts | None:
    if channel.kind in (Kind.ECG, Kind.PPG):
        return Dropouts(channel.rate_hz, BRIDGED_S, UNBROKEN_HEART_S)
    if channel.kind in (*AIRFLOW_KINDS, *BELT_KINDS):
        return Dropouts(channel.rate_hz, BRIDGED_DROPOUT_S, UNBROKEN_BREATHING_S)
    return None


class FeatureStage:
    """Turns whole seconds of samples into `Features`, from `origin_s` on the monitor's clock."""

    def __init__(self, channels: Sequence[Channel], profile: Profile, origin_s: int = 0) -> None:
        self.faults = FaultLog()
        """Where the sound model's failures go, and those of the models that read the features."""
        self._channels, self._origin_s = channels, origin_s
        self._held = {channel.name: np.nan for channel in channels}
        self._airflows = {
            index: Airflow(
                channel.rate_hz,
                squared=channel.kind is Kind.CANNULA,
                heartbeat_s=profile.heartbeat_s,
                small_swing_s=profile.small_swing_s,
                shortest_apnea_s=profile.shortest_apnea_s,
                fastest_bpm=profile.fastest_breathing_bpm,
            )
            for index, channel in enumerate(channels)
            if channel.kind in AIRFLOW_KINDS
        }
        self._selector = AirflowSelector(len(self._airflows), profile.harmless_pause_s)
        self._belts = {
            channel: Belt(
                channel.rate_hz,
                profile.heartbeat_s,
                profile.small_swing_s,
                profile.fastest_breathing_bpm,
            )
            for channel in channels
            if channel.kind in BELT_KINDS
        }
        self._dropouts = {i: found for i, c in enumerate(channels) if (found := _dropouts(c))}
        self._oximeters = Oximeters(channels)
        self._ptt_steps = PttSteps()
        self._rrs = {c.name: HeldIntervals(c.rate_hz) for c in channels if c.kind is Kind.RR}
        self._rr_timers = {name: (Unchanged(), Unchanged()) for name in self._rrs}
        self._ecg, self._ppg = heart_channels(channels)
        self._heart = Heart(*(c.rate_hz if c else None for c in (self._ecg, self._ppg)))
        self._further_hearts = {
            c: Heart(*((c.rate_hz, None) if c.kind is Kind.ECG else (None, c.rate_hz)))
            for c in channels
            if c.kind in (Kind.ECG, Kind.PPG) and c not in (self._ecg, self._ppg)
        }
        self._sounds = None
        if any(map(is_audible, channels)):
            # Imported here, so that other beds need not load the sound detector.
            from eupnea.monitor.features.stethoscopes import Stethoscopes

            self._sounds = Stethoscopes(channels, origin_s, self.faults)

    def expect(self, full_breaths: Mapping[str, float]) -> None:
        """Take the size of a full breath by channel name, as an earlier run knew it."""
        trackers = {self._channels[i].name: stage.breaths for i, stage in self._airflows.items()}
        trackers |= {channel.name: belt.breaths for channel, belt in self._belts.items()}
        for name in trackers.keys() & full_breaths.keys():
            trackers[name].expect(full_breaths[name])

    def push(self, start_s: int, seconds: int, samples: ByChannel) -> Features:
        """Work on the `seconds` that follow `start_s`. Invalid `samples` become NaN in place."""
        frames = unknown_rows(seconds, FRAME)
        frames["time_s"] = np.arange(start_s + 1, start_s + seconds + 1)
        channels, dsp_s = self._channels, start_s - self._origin_s
        readings = {c.name: self._readings(c, samples[c.name], dsp_s, seconds) for c in channels}
        idle_s = {name: values * 0 for name, values in readings.items()}
        flaws = np.zeros((seconds, len(self._channels)), int)
        out = Features(frames, idle_s, flaws, np.full(flaws.shape, np.nan))
        trace, rates_bpm = self._fill_airflow(out, samples)
        since_breath_s = self._fill_belts(out, samples)

        ecg, ppg = (samples[c.name] if c else None for c in (self._ecg, self._ppg))
        heart, out.beats = self._heart.push(seconds, ecg, ppg, trace)
        as_matrix(frames)[:, _HEART_COLUMNS] = as_matrix(heart)
        if self._ecg and self._ppg:
            steps_ms = self._ptt_steps.push(seconds, out.beats)
            frames["ptt_step_ms"], frames["ptt_step_size_ms"] = steps_ms
        self._fill_pulse(out, samples, readings)
        positions = (readings[c.name] for c in channels if c.kind is Kind.POSITION)
        frames["position"] = functools.reduce(_known_else, positions, frames["position"])
        # Turning over upsets airflow and the oximeter together, and is no apnea.
        stirring = (frames["airflow_valid"] > 0) & ~(frames["excursion_80"] < STIRRING_EXCURSION)
        belts_move = (since_breath_s < BREATHING_GOES_ON_S) & ~(frames["airflow_valid"] > 0)
        self._oximeters.fill(frames, readings, idle_s, stirring | belts_move)
        for name, rate_bpm in rates_bpm.items():
            idle_s[name][_are_heartbeats(rate_bpm, frames["pulse_bpm"])] += np.inf
        out.snores = self._sounds.fill(frames, samples, idle_s, flaws) if self._sounds else []
        for index, dropouts in self._dropouts.items():
            loose = dropouts.push(seconds, samples[self._channels[index].name])
            flaws[loose, index] = ChannelFlaw.INTERMITTENT
        return out

    def finish(self, now_s: int) -> tuple[Table, list[Event]]:
        """End a recording: give the beats and the snores that still wait."""
        return self.timed(self._heart.finish()), self._sounds.finish(now_s) if self._sounds else []

    def timed(self, beats: Table) -> Table:
        """Move beats from the DSP's clock to the monitor's."""
        if self._origin_s:
            beats["r_s"] += self._origin_s
            beats["pulse_s"] += self._origin_s
        return beats

    def _readings(self, channel: Channel, samples: Samples, start_s: int, seconds: int) -> Samples:
        """Mark what is invalid in `samples`, and give one value a second."""
        low, high = KINDS[channel.kind].valid_range or (-1e100, 1e100)  # more overflows a filter
        samples[(samples < low) | (samples > high)] = np.nan
        if channel.kind is Kind.POSITION:
            samples[~np.isin(samples, list(Position))] = np.nan
        held = self._held[channel.name]
        readings = lowest_each_second(samples, float(channel.rate_hz), start_s, seconds, held)
        self._held[channel.name] = float(readings[-1])
        return readings

    def _fill_pulse(self, out: Features, samples: ByChannel, readings: ByChannel) -> None:
        """Fill in the best source's pulse, and for the limits the lowest and highest credible."""
        frames, idle_s = out.frames, out.idle_s
        hearts = {channel: frames for channel in (self._ecg, self._ppg) if channel}
        for channel, heart in self._further_hearts.items():
            x = samples[channel.name]
            hearts[channel] = heart.push(len(frames), x, x, None)[0]
        rates: dict[Kind, list[Samples]] = {Kind.ECG: [], Kind.RR: [], Kind.PULSE: [], Kind.PPG: []}
        for channel, rows in hearts.items():
            is_ecg = channel.kind is Kind.ECG
            idle_s[channel.name] += rows["since_r_peak_s" if is_ecg else "since_pulse_s"]
            rates[channel.kind].append(rows["heart_rate_bpm" if is_ecg else "pulse_rate_bpm"])
        for name, intervals in self._rrs.items():
            rate_bpm = intervals.push(len(frames), samples[name])[1]
            unchanged, unchanged_length = self._rr_timers[name]
            idle_s[name] += unchanged.push(readings[name])
            # One very long interval is missed beats; nothing but such intervals is the pulse.
            long = readings[name] > SLOWEST_RHYTHM_MS
            crawls = long & (unchanged_length.push(long + readings[name] * 0) >= CRAWLING_S)
            rates[Kind.RR].append(np.where(crawls, 60_000 / readings[name], rate_bpm))
        rates[Kind.PULSE] = [readings[c.name] for c in self._channels if c.kind is Kind.PULSE]
        best = lowest = highest = frames["pulse_bpm"]
        for kind, found in rates.items():
            if not found:
                continue
            best = functools.reduce(_known_else, found, best)
            highest = _known_else(highest, functools.reduce(np.fmax, found))
            # A finger feels only the beats that pump, so an oximeter may overrule the ECG.
            join = _known_else if kind is Kind.PPG else np.fmin
            lowest = join(lowest, functools.reduce(np.fmin, found))
        frames["pulse_bpm"] = best
        frames["lowest_pulse_bpm"], frames["highest_pulse_bpm"] = lowest, highest

    def _fill_airflow(self, out: Features, samples: ByChannel) -> tuple[Samples | None, ByChannel]:
        """Fill in the believed sensor's features; return its trace, and every sensor's rate."""
        if not self._airflows:
            return None, {}
        tables, traces, rates_bpm = [], [], {}
        for index, airflow in self._airflows.items():
            name = self._channels[index].name
            rows, trace = airflow.push(len(out.frames), samples[name])
            out.idle_s[name] += _idle_s(rows)
            rates_bpm[name] = 60 / rows["usual_breath_s"]
            out.full_breaths[:, index] = rows["full_breath"]
            tables.append(rows)
            traces.append(trace)
        indices = np.array(list(self._airflows))
        believed, out.flaws[:, indices] = self._selector.push(tables)
        rows, trace = tables[0], traces[0]
        for order in range(1, len(tables)):
            chosen = believed == order
            rows[chosen] = tables[order][chosen]
            trace = np.where(np.repeat(chosen, TRACE_HZ), traces[order], trace)
        out.frames["airflow_channel"] = indices[believed]
        as_matrix(out.frames)[:, _AIRFLOW_COLUMNS] = as_matrix(rows)
        return trace, rates_bpm

    def _fill_belts(self, out: Features, samples: ByChannel) -> Samples:
        """Fill in the belts' features; return the time since any belt showed a breath."""
        frames = out.frames
        since_breath_s = np.full(len(frames), np.nan)
        for channel, belt in self._belts.items():
            effort, breaths, motion = belt.push(len(frames), samples[channel.name])
            measures = {"effort": effort} | {name: motion[name] for name in MOTION_FIELDS}
            for name, values in measures.items():
                column = f"{channel.kind}_{name}"
                frames[column] = np.fmax(frames[column], values)
            faint_s = np.fmin(frames["since_faint_effort_s"], _since_plain_s(breaths))
            frames["since_faint_effort_s"] = faint_s
            frames["effort_share"] = np.fmax(frames["effort_share"], breaths["baseline_share"])
            out.idle_s[channel.name] += _idle_s(breaths)
            out.full_breaths[:, self._channels.index(channel)] = breaths["full"]
            since_breath_s = np.fmin(since_breath_s, breaths["since_breath_s"] + effort * 0)
        return since_breath_s


def _since_plain_s(breaths: Table) -> Samples:
    """The time since a faint breath that was one of a run."""
    return np.where(
        breaths["faint_swings"] >= PLAIN_SWINGS, breaths["since_faint_breath_s"], np.inf
    )


def _idle_s(breaths: Table) -> Samples:
    """The time since a breath, however faint; infinite for a sensor that has never shown one."""
    idle_s = np.fmin(breaths["since_breath_s"], _since_plain_s(breaths))
    return np.where(np.isnan(breaths["baseline"]) & (idle_s >= FIRST_BREATHS_S), np.inf, idle_s)


def _known_else(values: Samples, fallback: Samples) -> Samples:
    return np.where(np.isnan(values), fallback, values)
