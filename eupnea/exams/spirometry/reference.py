"""What is expected of a healthy person: ECSC 1993, GLI Global 2022 and GLI-2012."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from eupnea.errors import EupneaError

ETHNICITIES = ("caucasian", "african-american", "north-east-asian", "south-east-asian", "other")
"""The groups of GLI-2012, in the order of its codes."""
LOWER_LIMIT_Z = -1.645

_ECSC = {  # per metre, per year, intercept, residual standard deviation
    "male": {
        "fvc_l": (5.76, -0.026, -4.34, 0.61),
        "fev1_l": (4.30, -0.029, -2.49, 0.51),
        "fev1_fvc": (0.0, -0.0018, 0.8721, 0.0717),
        "pef_lps": (6.14, -0.043, 0.15, 1.21),
        "fef25_75_lps": (1.94, -0.043, 2.70, 1.04),
        "fef50_lps": (3.79, -0.031, -0.35, 1.32),
    },
    "female": {
        "fvc_l": (4.43, -0.026, -2.89, 0.43),
        "fev1_l": (3.95, -0.025, -2.60, 0.38),
        "fev1_fvc": (0.0, -0.0019, 0.8910, 0.0651),
        "pef_lps": (5.50, -0.030, -1.11, 0.90),
        "fef25_75_lps": (1.25, -0.034, 2.92, 0.85),
        "fef50_lps": (2.45, -0.025, 1.16, 1.10),
    },
}
ECSC_HEIGHTS_CM = {"male": (155, 195), "female": (145, 180)}
_GLI_NAMES = {"fvc_l": "FVC", "fev1_l": "FEV1", "fev1_fvc": "FEV1FVC", "fef25_75_lps": "FEF25_75"}


@dataclass(frozen=True)
class Person:
    """Who is examined, as far as it is known. Reference values need sex, age and height.

    Args:
        sex: `female` or `male`.
        age_years: Their age.
        height_cm: Their standing height.
        ethnicity: One of `ETHNICITIES`. Only GLI-2012 uses it.
    """

    sex: str | None = None
    age_years: float | None = None
    height_cm: float | None = None
    ethnicity: str | None = None

    def __post_init__(self) -> None:
        if self.sex not in (None, *_ECSC):
            raise EupneaError(f"sex must be female or male, not {self.sex!r}")
        if self.age_years is not None and not 0 < self.age_years <= 120:
            raise EupneaError(f"age must be in years, up to 120, not {self.age_years:g}")
        if self.height_cm is not None and not 60 <= self.height_cm <= 250:
            raise EupneaError(f"height must be in cm, from 60 to 250, not {self.height_cm:g}")
        if self.ethnicity not in (None, *ETHNICITIES):
            raise EupneaError(f"ethnicity must be one of {', '.join(ETHNICITIES)}")


@dataclass(frozen=True)
class Expected:
    """A distribution in Cole's LMS form. With a skew of 1 it is a normal one."""

    predicted: float
    variation: float
    skew: float = 1.0

    @property
    def lower_limit(self) -> float:
        """The lower limit of normal: the fifth percentile."""
        base = 1 + self.skew * self.variation * LOWER_LIMIT_Z
        return self.predicted * math.pow(base, 1 / self.skew)

    def z(self, value: float) -> float:
        """The z-score of a measured value."""
        return (math.pow(value / self.predicted, self.skew) - 1) / (self.skew * self.variation)


Equations = Mapping[str, Expected]
"""By the name of the index. Empty where the equations do not cover the person."""


def read_sex(text: str | None) -> str | None:
    """Turn a sex as people type it, such as `F`, into the word that `Person` takes."""
    word = (text or "").strip().lower()
    return {"f": "female", "m": "male"}.get(word, word or None)


def ecsc_1993(person: Person) -> Equations:
    """The ECSC equations, for adults of 18 to 70 years within their range of heights."""
    sex, age, height_cm = person.sex, person.age_years, person.height_cm
    if not (sex and age and height_cm and 18 <= age < 71):
        return {}
    if not ECSC_HEIGHTS_CM[sex][0] <= height_cm <= ECSC_HEIGHTS_CM[sex][1]:
        return {}
    equations = {}
    for name, (per_m, per_year, intercept, deviation) in _ECSC[sex].items():
        predicted = per_m * height_cm / 100 + per_year * max(age, 25) + intercept
        equations[name] = Expected(predicted, deviation / predicted)
    return equations


def gli_global_2022(person: Person) -> Equations:
    """The race-neutral GLI Global equations, for ages of 3 to 95 years."""
    return _gli("BOWERMAN_2022", person)


def gli_2012(person: Person) -> Equations:
    """The GLI-2012 equations, for ages of 3 to 95 years and a stated ethnicity."""
    if person.ethnicity is None:
        return {}
    return _gli("GLI_2012", person, ETHNICITIES.index(person.ethnicity) + 1)


def left_out(person: Person) -> list[str]:
    """What cannot be given for this person, and why."""
    sex, age = person.sex, person.age_years
    given = {"--sex": sex, "--age": age, "--height": person.height_cm}
    if not (sex and age and person.height_cm):
        lacking = ", ".join(name for name, value in given.items() if not value)
        return [
            f"Without {lacking} there are no reference values, residuals or indices over "
            "predicted values, and the measured FVC stands in for the predicted one in the network."
        ]
    if not 3 <= age <= 95:
        return [
            "No reference equations cover this age (GLI: 3 to 95 years): residuals and indices "
            "over predicted values are left out, and the network takes the measured FVC."
        ]
    if not ecsc_1993(person):
        low, high = ECSC_HEIGHTS_CM[sex]
        return [
            f"ECSC covers 18 to 70 years and, for this sex, {low} to {high} cm: its residuals and "
            "the indices over predicted PEF are left out, and the predicted FVC is GLI's."
        ]
    return []


def _gli(name: str, person: Person, *group: int) -> Equations:
    sex, age, height_cm = person.sex, person.age_years, person.height_cm
    if not (sex and age and height_cm and 3 <= age <= 95):
        return {}
    tables, equations = _tables(name), {}
    for index, parameter in _GLI_NAMES.items():
        if parameter in tables.Parameters.__members__ and (parameter != "FEF25_75" or age <= 90):
            code = tables.Parameters[parameter].value
            lms = tables.lms(int(sex == "male"), age, height_cm, *group, code, None)
            skew, median, variation = map(float, lms)
            equations[index] = Expected(median, variation, skew)
    return equations


@functools.cache
def _tables(name: str) -> Any:
    import pyspiro  # slow, as it loads pandas

    return getattr(pyspiro, name)()
