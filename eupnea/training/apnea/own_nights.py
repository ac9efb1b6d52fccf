"""The shipped apnea classifier's trees, fitted on a user's nights in place of the public ones."""

import functools
from collections.abc import Sequence

import numpy as np

from eupnea.errors import RecordingError
from eupnea.training.apnea import augment, classifier
from eupnea.training.data.cases import Case, amount_of
from eupnea.training.data.examples import Examples, apnea_examples
from eupnea.training.recipe import Recipe

WAVE_CASES = 24
"""Scorers time events loosely, so a few made-up pauses teach where 10 s ends."""

_CARD = """\
# An apnea classifier

Gives, once a second, the probability that breathing has stopped for long enough to be an apnea. The
monitor raises the alert from {threshold}. Made by `eupnea train apnea`.

## Inputs

Boosted trees on those of these that the nights had: {inputs}. Any may be missing.

## Data

{amount}, with {apneas} apneas; and {waves} quarter-hours of made-up waves with pauses.

## Limits

It knows only these people, sensors and scorers. It does not learn hypopneas.
"""


def fit(cases: Sequence[Case]) -> bytes:
    """The content of the ONNX file, fitted on `cases` and on made-up waves."""
    if not any(event.is_apnea for case in cases for event in case.events):
        raise RecordingError("the labels hold no apnea to learn from, only hypopneas")
    return classifier.fit([*map(apnea_examples, cases), *_waves()])


def card(cases: Sequence[Case]) -> str:
    """The card, in Markdown, of a model that was fitted on these cases."""
    return _CARD.format(
        threshold=classifier.THRESHOLD,
        inputs=", ".join(
            f"`{name}`" for family in classifier.FAMILIES for name in family.directions
        ),
        amount=amount_of(cases),
        apneas=sum(event.is_apnea for case in cases for event in case.events),
        waves=WAVE_CASES,
    )


@functools.cache
def _waves() -> list[Examples]:
    rngs = map(np.random.default_rng, range(WAVE_CASES))
    return [apnea_examples(augment.from_waves(rng)) for rng in rngs]


RECIPE = Recipe(fit, card)
