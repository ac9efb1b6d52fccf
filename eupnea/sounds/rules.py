"""Says of each tick what is heard in it: by rules, and by the model's probabilities."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import ndimage

from eupnea.dsp.sound.meter import SoundFlaw
from eupnea.dsp.sound.ticks import TICK_HZ
from eupnea.signals import Samples, Table
from eupnea.sounds.inputs import Mask, bridged, lasting, widened

SoundType = Literal["wheeze", "crackle", "snore"]

CLEAR_TONE_DB, CLEAR_TONE_PROBABILITY = 20.0, 0.9
SNORE_VOICING, ROUGH_SNORE_VOICING = 0.3, 0.24
HIGHEST_SNORE_HZ = 200.0
HIGHEST_HUM_HZ = 190.0
LEAST_OVERTONES = 0.12
SWELL_DB = 6.0
UNDER_RUMBLE_DB = 2.0
RUB_DB, RUB_HISS_DB, RUB_AGAINST_S = 12.0, 15.0, 8


@dataclass(frozen=True)
class Decoding:
    """How probabilities become events."""

    wheeze_from: float = 0.5
    crackle_from: float = 0.6
    both_from: float = 0.8
    smoothing_ticks: int = 5
    shortest_ticks: int = 3


DECODING = Decoding()


def with_rubbing(ticks: Table) -> Table:
    """A copy of `ticks` with rubbing marked as a flaw.

    Rubbing is much louder and harsher than the breaths before it, and longer than a crackle.
    """
    clean = ticks["flaw"] == SoundFlaw.NONE
    excess_db = np.column_stack((ticks["level_db"], ticks["hiss_db"]))
    levels_db = excess_db.copy()
    for start in range(0, len(ticks), TICK_HZ):
        before = slice(max(start - RUB_AGAINST_S * TICK_HZ, 0), start)
        heard_db = np.sort(levels_db[before][clean[before]], axis=0)
        loud_db = heard_db[int(0.8 * len(heard_db))] if len(heard_db) >= 2 * TICK_HZ else np.inf
        excess_db[start : start + TICK_HZ] -= loud_db
    harsh = (excess_db > (RUB_DB, RUB_HISS_DB)).all(axis=1) & clean
    noise = (ticks["voicing"] < ROUGH_SNORE_VOICING) & (ticks["tone_db"] < CLEAR_TONE_DB)
    ticks = ticks.copy()
    ticks["flaw"][lasting(bridged(harsh & noise, 2), 5) & clean] = SoundFlaw.RUBBING
    return ticks


def mark_sounds(ticks: Table, chances: Samples) -> dict[SoundType, Samples]:
    """The probability of each sound at each tick; negative outside its events.

    `chances` are the model's, with a column for wheeze and one for crackles.
    """
    wheeze, crackle = ndimage.uniform_filter1d(chances, DECODING.smoothing_ticks, axis=0).T
    wheezing, crackling = wheeze >= DECODING.wheeze_from, crackle >= DECODING.crackle_from
    clean = ticks["flaw"] == SoundFlaw.NONE
    snoring = _snoring(ticks, explained=wheezing | crackling) & clean

    # The model often hears one as a little of the other, and both at once are rare.
    wheeze_leads = ndimage.uniform_filter1d(wheeze - crackle, TICK_HZ + 1) > 0
    both = np.minimum(wheeze, crackle) > DECODING.both_from
    # A whistle that nobody could miss is a wheeze, and knows its ends better than the model does.
    no_hum = (ticks["tone_hz"] > HIGHEST_HUM_HZ) | _swelling(ticks)
    tone = lasting((ticks["tone_db"] > CLEAR_TONE_DB) & no_hum & clean, 3)
    near_tone = widened(tone, 4)
    wheezing = np.where(near_tone, tone, wheezing & (wheeze_leads | both))
    crackling &= ~(wheeze_leads | near_tone) | both
    free = clean & ~widened(snoring, 4)
    wheezing, crackling = (
        lasting(bridged(found, 2) & free, DECODING.shortest_ticks)
        for found in (wheezing, crackling)
    )
    return {
        "wheeze": np.where(wheezing, np.maximum(wheeze, tone * CLEAR_TONE_PROBABILITY), -1.0),
        "crackle": np.where(crackling, crackle, -1.0),
        "snore": np.where(snoring, np.clip(ticks["voicing"] + 0.25, 0.5, 1), -1.0),
    }


def _snoring(ticks: Table, explained: Mask) -> Mask:
    """A swell of low buzz, rich in overtones, of 0.35 s or more.

    A rough buzz counts only where it is not `explained` as a sound of the lungs.
    """
    low = (ticks["voice_hz"] < HIGHEST_SNORE_HZ) & (ticks["overtones"] > LEAST_OVERTONES)
    clear = bridged(lasting(low & (ticks["voicing"] > SNORE_VOICING), 3), 4)
    rough = _mostly(low) & _mostly(ticks["voicing"] > ROUGH_SNORE_VOICING) & ~explained
    # A body's rumble has so narrow a band that it often looks periodic.
    no_rumble = _mostly(ticks["level_db"] > ticks["heart_db"] - UNDER_RUMBLE_DB)
    return lasting(bridged((clear | rough) & no_rumble & _swelling(ticks), 2), 7)


def _mostly(mask: Mask) -> Mask:
    return np.asarray(np.convolve(mask, np.ones(7), "same") > 3)


def _swelling(ticks: Table) -> Mask:
    """Where sound is louder than the quiet of the last 4 s or the next one: a hum is not."""
    edge = widened(ticks["flaw"] == SoundFlaw.GAP, 1)
    size = 5 * TICK_HZ + 1
    level_db = np.where(edge, np.inf, ticks["level_db"])
    quiet_db = ndimage.minimum_filter1d(level_db, size, origin=size // 2 - TICK_HZ)
    return np.asarray(ticks["level_db"] > quiet_db + SWELL_DB)
