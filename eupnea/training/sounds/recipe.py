"""Fits the `sounds` model, which marks wheezes and crackles, and writes its card."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import soxr

from eupnea.dsp.sound.ticks import SOUND_HZ
from eupnea.sounds.inputs import INPUTS
from eupnea.sounds.rules import DECODING
from eupnea.training.sounds.data import CLASSES, Chest, example, sprsound, ticks_of
from eupnea.training.sounds.made_up import made_up_chest, through_another_stethoscope
from eupnea.training.sounds.network import Example, fit_network, networks_to_onnx

NETWORKS, STEPS = 3, 4000
MADE_UP = 300
SPEEDS = (0.85, 0.9, 0.95, 1.06, 1.12, 1.18)
"""Each recording is also heard at these, as if from a larger or a smaller chest."""

_CARD = """\
# sounds.onnx

Gives, for each 50 ms of chest sound, the probabilities `wheeze` and `crackle`, and the larger of
them as `probability`. It is the mean of {networks} small convolutional networks.
`python -m eupnea.training --only sounds` rebuilds it and this card. `docs/sound-detection.md` has
the method, and the accuracy on patients left out of fitting.

## Inputs

The rows of `features` are successive ticks of one recording, not separate cases. Each has {inputs}
values: band levels against their running means, tones, and the shape of clicks. None depends on
gain.

## Data

| Data | Amount | Labels | Credit and licence |
|---|---|---|---|
| `sprsound` | {recordings} recordings of {patients} children: {counts} | Stretches and whole \
recordings, labelled by physicians | Zhang and others 2022, SPRSound, Shanghai Children's Medical \
Center; GPL-3.0 |
| Made-up chests | {made_up} of 10 s, with hearts, handling, snores, wheezes and crackles \
| Known times | |

Each recording is also heard faster or slower, and with a random filter, rumble, hum and hiss.

## Limits

- It has heard one model of stethoscope, and no adult.
- Skin or hair that moves under the chestpiece passes for crackles.
- Rhonchi and stridor count as wheeze. Speech, crying and music can pass for one.
- A crackle event is a burst of crackles, often a whole breath phase. It does not count them.
- Abnormal sound was weighted up in fitting, so its probabilities are not a population's.
"""


def examples_of(chest: Chest) -> list[Example]:
    """The recording as it is, at another speed, and at another through another stethoscope."""
    samples, rate_hz = chest.read()
    rng = np.random.default_rng([*chest.path.name.encode()])
    speeds = 1.0, *rng.choice(SPEEDS, 2).tolist()
    versions = [soxr.resample(samples, rate_hz * speed, SOUND_HZ) for speed in speeds]
    versions[-1] = through_another_stethoscope(versions[-1], rng)
    return [
        example(ticks_of(version, SOUND_HZ), chest.stretches, chest.label, speed)
        for version, speed in zip(versions, speeds, strict=True)
    ]


def made_up_examples(count: int = MADE_UP) -> list[Example]:
    """The examples of `count` made-up chests, which are the same in every run."""
    chests = map(made_up_chest, range(count))
    return [example(ticks_of(samples, SOUND_HZ), found, "Normal") for samples, found in chests]


def fit(examples: Sequence[Example], networks: int = NETWORKS, steps: int = STEPS) -> bytes:
    """The content of an ONNX file."""
    fitted = [fit_network(examples, seed, steps) for seed in range(networks)]
    return networks_to_onnx(fitted, DECODING.wheeze_from)


def card(chests: Sequence[Chest]) -> str:
    """The card, in Markdown, of a model that was fitted on these recordings."""
    labels = [stretch.label for chest in chests for stretch in chest.stretches]
    return _CARD.format(
        networks=NETWORKS,
        inputs=len(INPUTS),
        recordings=len(chests),
        patients=len({chest.patient for chest in chests}),
        counts=", ".join(f"{labels.count(i)} {name}" for i, name in enumerate(CLASSES)),
        made_up=MADE_UP,
    )


def rebuild(data_dir: Path) -> tuple[bytes, str]:
    """The shipped model, fitted on every patient, and its card."""
    chests = sprsound(data_dir)
    examples = [one for chest in chests for one in examples_of(chest)]
    return fit(examples + made_up_examples()), card(chests)
