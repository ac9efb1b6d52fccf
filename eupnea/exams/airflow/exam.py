"""The exam, from a signal to its result, and the prompts of a live one."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

from eupnea.errors import SignalError
from eupnea.exams.airflow.cutoff import CutOff
from eupnea.exams.airflow.entropies import CURVE_KS, K, M, curve, entropies
from eupnea.exams.airflow.protocol import POINTS, RATE_HZ, SETTLING_S, is_flat, select
from eupnea.exams.airflow.report import report
from eupnea.exams.results import Result
from eupnea.exams.sources import LiveSource, Signal, record_at_rest
from eupnea.reports import number, plural
from eupnea.signals import AIRFLOW_KINDS

INPUT_KINDS = AIRFLOW_KINDS
PROTOCOL_S = SETTLING_S + POINTS / RATE_HZ
LONGEST_S = 300.0
LONGEST_LIVE_S = 180.0
NO_MATCH = "No two stretches of the flow are alike within the tolerance."


def examine(signal: Signal, cutoff: CutOff | None = None) -> Result:
    """Measure the entropy of quiet breathing.

    Args:
        signal: About two minutes of flow or nasal pressure.
        cutoff: A clinic's cut-off to compare it with.
    """
    selection = select(signal)
    values, over_k = entropies(selection), curve(selection)
    undefined = {name: NO_MATCH for name, value in values.items() if not math.isfinite(value)}
    if not all(map(math.isfinite, over_k)):
        undefined["fuzzy_entropy_curve"] = NO_MATCH
    if selection.breaths_per_minute is None:
        undefined["breaths_per_minute"] = "It does not look like breathing."
    summary: dict[str, Any] = {
        "exam": "airflow",
        **{name: _finite_or_none(value) for name, value in values.items()},
        "fuzzy_form": "paper" if selection.calibrated else "standardised",
        "m": M,
        "k": K,
        "channel": signal.kind.value,
        "duration_s": signal.duration_s,
        "points": len(selection.used),
        "rate_hz": RATE_HZ,
        "from_s": int(selection.used[0]) / RATE_HZ,
        "until_s": int(selection.used[-1] + 1) / RATE_HZ,
        "breaths_per_minute": selection.breaths_per_minute,
        "dropped": [
            {"onset_s": round(d.onset_s, 2), "duration_s": round(d.end_s - d.onset_s, 2)}
            | {"cause": d.cause}
            for d in selection.dropped
        ],
        "model": cutoff.apply(selection) if cutoff else None,
        "undefined": undefined,
        "warnings": signal.warnings + selection.warnings,
        "fuzzy_entropy_curve": {"k": list(CURVE_KS), "entropy": list(map(_finite_or_none, over_k))},
    }
    return Result(summary, _headline(summary), lambda: report(signal, selection, summary))


def record(source: LiveSource, say: Callable[[str], None]) -> Signal:
    """Record two minutes of breathing, and up to one more to make up for coughs and swallows.

    Args:
        source: The flow sensor.
        say: Shows each prompt to the patient.
    """
    say(
        "Sit upright and breathe quietly through the sensor for two minutes. Do not talk. "
        "The first minute is for settling."
    )
    prompts = {
        SETTLING_S: "Measuring: one minute to go. Keep breathing quietly.",
        PROTOCOL_S - 30: "30 s to go.",
        PROTOCOL_S + 1: "A little longer, to make up for a cough or a swallow.",
    }
    look_at_s = PROTOCOL_S

    def is_complete(signal: Signal) -> bool:
        nonlocal look_at_s
        if signal.duration_s < look_at_s:
            return False
        look_at_s = signal.duration_s + 5
        return _has_all_points(signal)

    return record_at_rest(source, say, prompts, LONGEST_LIVE_S, is_flat, is_complete)


def _has_all_points(signal: Signal) -> bool:
    try:
        return select(signal).settled
    except SignalError:
        return False


def _finite_or_none(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _headline(summary: dict[str, Any]) -> dict[str, str]:
    form = "the paper's form, in L/s" if summary["fuzzy_form"] == "paper" else "standardised"
    causes = Counter(each["cause"] for each in summary["dropped"])
    lines = {
        "Fuzzy entropy": f"{number(summary['fuzzy_entropy'], 3)} (k = {K}, {form})",
        "Sample entropy": number(summary["sample_entropy"], 3),
        "Approximate entropy": number(summary["approximate_entropy"], 3),
        "Points": "{points}, from {from_s:.0f} to {until_s:.0f} s".format_map(summary),
        "Dropped": ", ".join(plural(n, cause) for cause, n in causes.items()) or "nothing",
    }
    if (model := summary["model"]) and model["group"]:
        lines["Side of the cut-off"] = (
            f"{model['group']} ({model['fuzzy_entropy']:.3f} against {model['cutoff']:.3f}, "
            f"at k = {model['k']})"
        )
    return lines
