"""Says of each tick what is heard in it: by rules, and by the model's probabilities."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from eupnea.dsp.sound_meter import Flaw
from eupnea.dsp.sound_ticks import TICK_HZ
from eupnea.monitor.sounds_inputs import Mask, bridged, lasting, widened
from eupnea.signals import Samples, Table

CLEAR_TONE_DB = 20.0
SNORE_VOICING = 0.3
HIGHEST_SNORE_HZ = 250.0
SWELL_DB = 6.0
RUB_DB, RUB_HISS_DB = 12.0, -10.0


@dataclass(frozen=True)
class Decoding:
    """How probabilities become events."""

    wheeze_from: float = 0.5
    crackle_from: float = 0.5
    smoothing_ticks: int = 5
    shortest_ticks: int = 3


def with_rubbing(ticks: Table) -> Table:
    """Rubbing is a hiss much louder than the breaths before it, and longer than any crackle."""
    clean = ticks["flaw"] == Flaw.NONE
    level_db = np.where(clean, ticks["level_db"], np.inf)  # so that nothing is loud after a gap
    size = 4 * TICK_HZ + 1
    loud_db = ndimage.percentile_filter(
        level_db, 70, size, mode="constant", cval=np.inf, origin=size // 2
    )
    hissing = (ticks["hiss_db"] > ticks["level_db"] + RUB_HISS_DB) & (ticks["voicing"] < 0.3)
    rubbing = lasting(bridged(hissing & (ticks["level_db"] > loud_db + RUB_DB), 2), 5)
    ticks = ticks.copy()
    ticks["flaw"][rubbing & clean] = Flaw.RUBBING
    return ticks


def snoring(ticks: Table) -> Mask:
    """A snore is a swell of low-pitched buzz, rich in overtones, of 0.35 s or more."""
    buzzing = (
        (ticks["voicing"] > SNORE_VOICING)
        & (ticks["voice_hz"] < HIGHEST_SNORE_HZ)
        & (ticks["overtones"] > 0.12)
        & _swelling(ticks)
    )
    return lasting(bridged(lasting(buzzing, 3), 4), 7) & (ticks["flaw"] == Flaw.NONE)


def clear_tone(ticks: Table) -> Mask:
    """A whistle that nobody could miss is a wheeze, whatever the model makes of it."""
    return lasting((ticks["tone_db"] > CLEAR_TONE_DB) & (ticks["flaw"] == Flaw.NONE), 3)


def adventitious(
    ticks: Table, chances: Samples, snores: Mask, decoding: Decoding
) -> tuple[Samples, Samples]:
    """The probability of a wheeze and of crackles at each tick; negative where there is no event.

    `chances` are the model's, a column for each.
    """
    wheeze, crackle = ndimage.uniform_filter1d(chances, decoding.smoothing_ticks, axis=0).T
    free = (ticks["flaw"] == Flaw.NONE) & ~widened(snores, 4)
    tone = clear_tone(ticks)
    # A clear tone also knows its own ends better than the model does.
    wheezing = np.where(widened(tone, 4), tone, wheeze >= decoding.wheeze_from)
    crackling = crackle >= decoding.crackle_from
    # The model often hears one as a little of the other, and both at once are rare.
    lead = ndimage.uniform_filter1d(wheeze - crackle, TICK_HZ + 1)
    sure = np.minimum(wheeze, crackle) > 0.8
    wheezing &= (lead > 0) | sure | tone
    crackling &= ((lead <= 0) & ~widened(tone, 4)) | sure
    wheeze = np.where(tone, np.maximum(wheeze, 0.9), wheeze)
    wheezing, crackling = (
        lasting(bridged(found, 2) & free, decoding.shortest_ticks)
        for found in (wheezing, crackling)
    )
    return np.where(wheezing, wheeze, -1.0), np.where(crackling, crackle, -1.0)


def _swelling(ticks: Table) -> Mask:
    """Louder than the quiet of the last 4 s or the next one, as a steady hum is not."""
    level_db = np.where(ticks["flaw"] == Flaw.GAP, np.inf, ticks["level_db"])
    size = 5 * TICK_HZ + 1
    quiet_db = ndimage.minimum_filter1d(level_db, size, origin=size // 2 - TICK_HZ)
    return np.asarray(ticks["level_db"] > quiet_db + SWELL_DB)
