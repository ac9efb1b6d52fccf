"""The inputs of each set of trees in the SpO2 models. `name@N` is a feature N seconds ago."""

from collections.abc import Iterable, Sequence

from eupnea.dsp.oximetry.course import MEMORIES_S
from eupnea.dsp.rhythm import RHYTHM_FRAME
from eupnea.dsp.tables import field_names


def _grid(source: str, names: str, ago_s: Iterable[int]) -> list[str]:
    return [f"{source}_{name}@{seconds}" for seconds in ago_s for name in names.split()]


def _at(window: object, measures: str) -> str:
    return " ".join(f"{measure}_{window}" for measure in measures.split())


def _night_so_far(measures: str) -> list[str]:
    return _grid("spo2", " ".join(_at(span_s, measures) for span_s in MEMORIES_S), [0])


def earlier(inputs: Sequence[str], seconds: int) -> list[str]:
    """The same inputs, as they were `seconds` before."""
    parts = (text.partition("@") for text in inputs)
    return [f"{name}@{int(ago_s) + seconds}" for name, _, ago_s in parts]


MINUTE = [
    *_grid("spo2", "change_16", range(56, 200, 8)),
    *_grid("spo2", "fall_20 rise_20", range(60, 180, 20)),
    *_grid("spo2", _at(40, "fall rise under_peak over_nadir"), range(60, 180, 20)),
    *_grid("spo2", _at(60, "fall rise sd travel"), (0, 40, 60, 80, 100, 120, 140, 180, 240)),
    *_grid("spo2", _at(120, "fall rise sd travel"), (0, 60, 120, 240)),
    *_grid("spo2", "cycle_s cycle_strength", (0, 60)),
    *_grid("spo2", "level", (100, 140)),
    *_night_so_far("mean sd travel dips_2 dips_3 dips_5"),
]
"""Whether a minute holds an event."""

TIMING = [
    *_grid("spo2", "change_8", range(16, 96, 8)),
    *_grid("spo2", "change_16 change_32", range(8, 96, 8)),
    *_grid("spo2", "under_peak_40 over_nadir_40", range(8, 88, 8)),
    *_grid("spo2", "fall_40 rise_40", range(0, 100, 16)),
    *_grid("spo2", _at(120, "fall sd travel"), (0, 100)),
    *_grid("spo2", "cycle_s cycle_strength", [0]),
]
"""Whether a moment lies in an event. From the night so far, trees would learn whose night it is."""

CONTEXT = [
    *_grid("spo2", "fall_20 rise_20", range(0, 100, 20)),
    *_grid("spo2", _at(60, "fall rise sd travel"), (0, 24, 48, 100)),
    *_grid("spo2", _at(120, "fall sd travel"), (0, 100)),
    *_grid("spo2", "cycle_strength", [0]),
    *_night_so_far("sd travel dips_2 dips_3 dips_5"),
]
"""Whether the minute around a moment holds an event."""

_SHAPE = (
    "power cycle_power breath_power breath_hz breath_entropy drop travel skew slope_skew "
    "slope_evenness depth_spread depth_low depth_before depth_with depth_after"
)
_BANDS = " ".join(f"band{number}" for number in range(8))
_REPEATS = "slope_repeat slope_period_s slope_reversal depth_repeat depth_period_s depth_reversal"

RHYTHM = [
    "rhythm_coarse@0",
    *_grid("rr", _at(60, _SHAPE), (72, 120)),
    *_grid("rr", _at(120, f"{_SHAPE} {_BANDS}"), [84]),
    *_grid("rr", _at(300, f"{_SHAPE} {_BANDS} {_REPEATS}"), [0]),
    *(f"{name}@0" for name in field_names(RHYTHM_FRAME) if name.endswith("_change")),
]
"""Whether a minute holds an event, by the heart."""
