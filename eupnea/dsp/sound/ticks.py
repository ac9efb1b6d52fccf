"""What each 50 ms of sound is like: its spectrum, its tones, its clicks and its pitch."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, ndimage

from eupnea.signals import Samples, Table

Matrix = NDArray[np.float32]

SOUND_HZ = 4000
TICK_HZ = 20
HOP = SOUND_HZ // TICK_HZ
WINDOW = 2 * HOP
BIN_HZ = SOUND_HZ // WINDOW
RIDGE_TICKS = 2
"""A tone is followed for this long each way."""

MARGIN = RIDGE_TICKS * HOP + HOP // 2
"""The samples that are needed on each side of the ticks to be measured."""

BAND_EDGES_HZ = (50, 70, 95, 120, 150, 185, 225, 270, 320, 380, 450, 530, 620, 720, 850, 1000, 1250)
TONE_EDGES_HZ = (80, 150, 230, 330, 460, 640, 900, 1500)
CLICK_BANDS_HZ = ((50, 250), (120, 420), (250, 650), (450, 950))
DEPTH = 1e-6
"""A tick's spectrum is heard down to 60 dB below its power, whatever the recorder's bit depth."""

TICK = np.dtype(
    [
        ("bands_db", "f4", len(BAND_EDGES_HZ) - 1),
        ("tones_db", "f4", 2 * (len(TONE_EDGES_HZ) - 1)),
        ("clicks_db", "f4", 4 * len(CLICK_BANDS_HZ)),
        *((name, "f4") for name in ("level_db", "heart_db", "breath_db", "hiss_db")),
        *((name, "f4") for name in ("tone_db", "tone_hz", "voicing", "voice_hz", "overtones")),
        ("flaw", "i1"),
    ]
)
"""`tones_db`: how far a ridge of 3 and of 5 ticks stands above the spectrum around it, by band.
`clicks_db`: the shape of each band's envelope. `voicing`: how periodic the sound is, at `voice_hz`.
`overtones`: the share of the power outside the strongest peak."""

_HANN = np.hanning(WINDOW + 1)[:-1].astype(np.float32)
_ENVELOPE_POINTS = 50
_LAGS = np.arange(3, SOUND_HZ // 30)


def measure_ticks(wave: Samples) -> Table:
    """One `TICK` for each `HOP` of finite samples at `SOUND_HZ`, less a `MARGIN` at each end."""
    pieces = sliding_window_view(wave, WINDOW)[::HOP]
    pieces = pieces - pieces.mean(axis=1, keepdims=True)
    # Each piece is scaled to 1, so that single precision holds at any gain.
    scale = np.maximum(np.abs(pieces).max(axis=1, keepdims=True), 1e-100)
    spectra = fft.rfft((pieces / scale).astype(np.float32) * _HANN)
    power = spectra.real**2 + spectra.imag**2
    floor = DEPTH * _band(power, 50, 1250)[:, None] + np.float32(1e-12)
    power += floor / 10
    gain_db = 20 * np.log10(scale)

    ticks = np.zeros(len(pieces), TICK)
    ticks["bands_db"] = _db(_by_band(np.add, power, BAND_EDGES_HZ)) + gain_db
    for name, low_hz, high_hz in (
        ("level_db", 80, 1000),
        ("heart_db", 20, 120),
        ("breath_db", 200, 1000),
        ("hiss_db", 1000, 1800),
    ):
        ticks[name] = _db(_band(power, low_hz, high_hz)) + gain_db[:, 0]
    ticks["clicks_db"] = np.hstack([_clicks(spectra, floor, *band) for band in CLICK_BANDS_HZ])
    _fill_tones(ticks, power)
    _fill_voice(ticks, power)
    return ticks[RIDGE_TICKS:-RIDGE_TICKS]


def _db(power: Matrix) -> Matrix:
    return 10 * np.log10(power)


def _band(power: Matrix, low_hz: int, high_hz: int) -> Matrix:
    return np.asarray(power[:, low_hz // BIN_HZ : high_hz // BIN_HZ].sum(axis=1))


def _by_band(join: np.ufunc, values: Matrix, edges_hz: tuple[int, ...]) -> Matrix:
    edges = np.array(edges_hz) // BIN_HZ
    return np.asarray(join.reduceat(values[:, : edges[-1]], edges[:-1], axis=1))


def _clicks(spectra: NDArray[np.complex64], floor: Matrix, low_hz: int, high_hz: int) -> Matrix:
    """The top, middle, steepest rise and steepest fall of a band's envelope, sampled every 2 ms."""
    band = spectra[:, low_hz // BIN_HZ : high_hz // BIN_HZ]
    taper = np.sqrt(np.hanning(band.shape[1] + 2)[1:-1]).astype(np.float32)
    middle = slice(10, _ENVELOPE_POINTS - 10)
    analytic = fft.ifft(band * taper, _ENVELOPE_POINTS, norm="forward")[:, middle]
    power = (analytic.real**2 + analytic.imag**2) / _HANN[:: WINDOW // _ENVELOPE_POINTS][
        middle
    ] ** 2
    power = np.ascontiguousarray((power + floor).T)
    envelope = _db((power[1:] + power[:-1]) / (2 * power.mean(axis=0)) + np.float32(0.01))
    steps = envelope[3:] - envelope[:-3]
    shape = envelope.max(axis=0), envelope.mean(axis=0), steps.max(axis=0), -steps.min(axis=0)
    return np.column_stack(shape)


def _fill_tones(ticks: Table, power: Matrix) -> None:
    spectrum = _db(ndimage.uniform_filter1d(power[:, :170], 2) + power[:, :170] / 2)
    around = ndimage.uniform_filter1d(spectrum, 9)
    # The louder side counts, so that the shoulder of a slope is no peak.
    excess = spectrum - np.maximum(np.roll(around, 7, axis=1), np.roll(around, -7, axis=1))
    ridges = []
    before = after = np.zeros_like(excess)
    for reach in range(1, RIDGE_TICKS + 1):
        before = np.roll(_within_glide(excess + before), 1, axis=0)
        after = np.roll(_within_glide(excess + after), -1, axis=0)
        ridges.append((before + excess + after) / (2 * reach + 1))
    ticks["tones_db"] = np.hstack([_by_band(np.maximum, r, TONE_EDGES_HZ) for r in ridges])

    rows, first = np.arange(len(power)), 100 // BIN_HZ
    audible = spectrum > spectrum[:, first:].max(axis=1, keepdims=True) - 15
    peak = np.where(audible, excess, -99)[:, first:160].argmax(axis=1) + first
    near = peak[:, None] + np.arange(-2, 3)
    weights = power[rows[:, None], near]
    ticks["tone_db"] = excess[rows, peak]
    ticks["tone_hz"] = BIN_HZ * (weights * near).sum(axis=1) / weights.sum(axis=1)


def _within_glide(values: Matrix) -> Matrix:
    """The best that a tone can reach by gliding for one tick: two bins, at a price."""
    for _ in range(2):
        beside = np.maximum(np.roll(values, 1, axis=1), np.roll(values, -1, axis=1))
        values = np.maximum(values, beside - 1)
    return values


def _fill_voice(ticks: Table, power: Matrix) -> None:
    """By the autocorrelation of the square-rooted spectrum, in which no one resonance rules."""
    rows = np.arange(len(power))
    power = power * ((np.arange(power.shape[1]) * BIN_HZ - 630) ** 2 <= 570**2)
    echo = fft.irfft(np.sqrt(power))
    echo /= echo[:, :1]
    peaks = np.where(
        (echo[:, _LAGS] >= echo[:, _LAGS - 1]) & (echo[:, _LAGS] >= echo[:, _LAGS + 1]),
        echo[:, _LAGS],
        0,
    )
    ticks["voicing"] = peaks.max(axis=1)
    first = (peaks >= 0.75 * ticks["voicing"][:, None]).argmax(axis=1)
    ticks["voice_hz"] = SOUND_HZ / _LAGS[first]
    strongest = power[rows[:, None], power.argmax(axis=1)[:, None] + np.arange(-3, 4)]
    ticks["overtones"] = 1 - strongest.sum(axis=1) / power.sum(axis=1)
