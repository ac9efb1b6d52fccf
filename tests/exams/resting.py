"""Quiet breathing and resting heartbeats, their files, and the commands that read them."""

import json
from contextlib import contextmanager

import numpy as np
from typer.testing import CliRunner

from eupnea.cli.app import app
from tests.devices.contract import emulated, emulator_of


def quiet_flow(duration_s=150, rate_hz=50, noise=0.005, seed=0):
    """In L/s, at about 15 breaths a minute. Each seed breathes a little differently."""
    random = np.random.default_rng(seed)
    time_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    phase = 2 * np.pi * time_s / 4 + 0.8 * np.sin(time_s / 5 + random.uniform(0, 6))
    return 0.4 * np.sin(phase) + 0.05 * np.sin(2 * phase) + random.normal(0, noise, len(time_s))


def intervals_ms(duration_s=300, mean_ms=800, tones=((0.1, 30), (0.25, 20)), noise_ms=5, seed=0):
    random, values, time_s = np.random.default_rng(seed), [], 0.0
    while time_s < duration_s:
        sway = sum(size * np.sin(2 * np.pi * hz * time_s) for hz, size in tones)
        values.append(round(mean_ms + sway + random.normal(0, noise_ms), 3))
        time_s += values[-1] / 1000
    return np.array(values)


def write_wave(path, label, samples, rate_hz):
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = np.column_stack([np.arange(len(samples)) / rate_hz, samples])
    np.savetxt(path, rows, "%.6f", ",", header=f"time_s,{label}", comments="")
    return path


def write_intervals(path, values):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(["rr_ms", *map(str, values)]) + "\n")
    return path


def command(*arguments):
    """Runs in this process, so a user's error is raised."""
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def summary_of(*arguments):
    return json.loads(command(*arguments, "--json").stdout)


@contextmanager
def live_settings(folder, kind, rate_hz, speed, seconds=None):
    """A settings file for a board that prints one channel on a pseudo-terminal."""
    emulator = emulator_of("lines", channels=[kind], rate_hz=rate_hz)
    with emulated(emulator, speed=speed, seconds=seconds) as port:
        path = folder / "bed.toml"
        path.write_text(
            f'[[beds]]\nname = "bed"\n[[beds.devices]]\ndriver = "lines"\nport = "{port}"\n'
            f'rate_hz = {rate_hz}\nchannels = ["{kind}"]\n'
        )
        yield path
