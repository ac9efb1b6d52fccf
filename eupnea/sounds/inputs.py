"""The inputs of the `sounds` model: each tick, set against the sound around it."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from eupnea.dsp.sound.meter import SoundFlaw
from eupnea.dsp.sound.ticks import BAND_EDGES_HZ, CLICK_BANDS_HZ, TONE_EDGES_HZ, Matrix
from eupnea.signals import Table

Mask = NDArray[np.bool_]

USUAL_BEHIND, USUAL_AHEAD = 120, 16
"""The ticks over which a band's usual level is taken."""

EDGE_TICKS = 2
"""The step into or out of a flaw sounds like a crackle, and spoils this many ticks."""

INPUTS = (
    "usable",
    *(f"band_{hz}" for hz in BAND_EDGES_HZ[:-1]),
    *(f"usual_{hz}" for hz in BAND_EDGES_HZ[:-1:2]),
    *(f"tone{ticks}_{hz}" for ticks in (3, 5) for hz in TONE_EDGES_HZ[:-1]),
    *(f"click_{part}_{hz}" for hz, _ in CLICK_BANDS_HZ for part in ("top", "mean", "rise", "fall")),
    "voicing",
    "overtones",
)


def model_inputs(ticks: Table) -> Matrix:
    """A row of `INPUTS` for each tick. None depends on gain."""
    usable = ~widened(ticks["flaw"] != SoundFlaw.NONE, EDGE_TICKS)
    bands_db = ticks["bands_db"].astype(np.float64)
    size = USUAL_BEHIND + USUAL_AHEAD + 1
    sums = ndimage.uniform_filter1d(
        np.column_stack((bands_db, np.ones(len(ticks)))) * usable[:, None],
        size,
        axis=0,
        mode="constant",
        origin=size // 2 - USUAL_AHEAD,
    )
    usual_db = sums[:, :-1] / np.maximum(sums[:, -1:], 0.5 / size)
    colour_db = (usual_db[:, ::2] + usual_db[:, 1::2]) / 2 - usual_db[:, 2:10].mean(1)[:, None]
    rows = np.column_stack(
        (
            usable,
            np.clip(bands_db - usual_db, -30, 40),
            colour_db,
            ticks["tones_db"],
            ticks["clicks_db"],
            ticks["voicing"],
            ticks["overtones"],
        )
    )
    return np.asarray(rows * usable[:, None], np.float32)


def widened(mask: Mask, ticks: int) -> Mask:
    """True wherever `mask` is within this many ticks."""
    return np.asarray(ndimage.maximum_filter1d(mask, 2 * ticks + 1, mode="constant"))


def lasting(mask: Mask, ticks: int) -> Mask:
    """The runs of `mask` that last this many ticks, an odd number."""
    return widened(ndimage.minimum_filter1d(mask, ticks, mode="constant"), ticks // 2)


def bridged(mask: Mask, ticks: int) -> Mask:
    """`mask` with its holes of up to this many ticks filled, an even number."""
    return ~lasting(~mask, ticks + 1)
