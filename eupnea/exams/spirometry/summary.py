"""The exam's result: measurements, flags and what limits them."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from eupnea.exams.results import Result, rounded
from eupnea.exams.sources import Signal
from eupnea.exams.spirometry import obstruction, quality, reference
from eupnea.exams.spirometry.analysis import Spirometry, analyse
from eupnea.exams.spirometry.flow import Sensor
from eupnea.exams.spirometry.indices import CHORDS, FLOWS, STANDARD
from eupnea.exams.spirometry.manoeuvres import PLATEAU_L, Manoeuvre
from eupnea.exams.spirometry.reference import Person
from eupnea.exams.spirometry.report import draw_report, headline
from eupnea.models import Model, shipped_model

NOTABLE_OFFSET_LPS = 0.1


def examine(
    signal: Signal,
    person: Person | None = None,
    sensor: Sensor | None = None,
    model: Model | None = None,
) -> Result:
    """Measure and grade forced expirations, and flag upper airway obstruction.

    Args:
        signal: Calibrated flow.
        person: Who blew, for the reference values.
        sensor: What the recording does not say of its unit, its direction and the air.
        model: A network to use in place of the shipped one.
    """
    person, sensor = person or Person(), sensor or Sensor()
    exam = analyse(signal, person, sensor)
    network = model or shipped_model("spirometry")
    prediction, indices = obstruction.predict(network, exam.indices), exam.indices
    residuals = [f"{name}_residual" for name in STANDARD]
    values = {k: v for k, v in indices.items() if k not in (*FLOWS, *CHORDS, *residuals)}
    values |= {"fvc_l": exam.fvc.value_l, "fev1_l": exam.fev1.value_l}
    values["fev1_fvc"] = min(exam.fev1.value_l / exam.fvc.value_l, 1.0)
    references = {
        "ecsc_1993": _against(reference.ecsc_1993(person), values),
        "gli_global_2022": _against(reference.gli_global_2022(person), values),
        "gli_2012": _against(reference.gli_2012(person), values),
    }
    flagged = None if prediction.network is None else prediction.network >= network.threshold
    loops, air = zip(exam.found.manoeuvres, exam.verdicts, strict=True), sensor.air
    summary = {
        "exam": "spirometry",
        **values,
        "upper_airway_probability": prediction.network,
        "upper_airway_flag": flagged,
        "logistic_probability": prediction.logistic,
        "fev1_pef_flag": indices["fev1_pef"] > obstruction.FEV1_PEF_LIMIT,
        "model": {"name": network.name, "shipped": model is None, "inputs": network.inputs},
        "person": asdict(person),
        "reference": references,
        "quality": {"fvc": asdict(exam.fvc), "fev1": asdict(exam.fev1)},
        "manoeuvres": [_describe(loop, verdict) for loop, verdict in loops],
        "chosen_manoeuvre": exam.chosen + 1,
        "loop": indices,
        "btps": air
        and {"expiration": air.expiratory_factor, "inspiration": air.inspiratory_factor},
        "expiration": "negative" if exam.found.upside_down else "positive",
        "duration_s": signal.duration_s,
        "rate_hz": signal.rate_hz,
        "warnings": [
            *signal.warnings,
            *_recording_warnings(exam, signal.rate_hz),
            *reference.left_out(person),
            *_model_warnings(prediction, person, shipped=model is None),
        ],
    }
    tidy = rounded(summary)
    return Result(tidy, headline(tidy), lambda: draw_report(signal, exam, tidy))


def _against(equations: reference.Equations, values: Mapping[str, float]) -> dict[str, Any] | None:
    return {
        name: {
            "predicted": expected.predicted,
            "lower_limit": expected.lower_limit,
            "z": expected.z(max(values[name], 1e-3)),
            "below_limit": values[name] < expected.lower_limit,
        }
        for name, expected in equations.items()
    } or None


def _describe(loop: Manoeuvre, verdict: quality.Acceptability) -> dict[str, Any]:
    return {
        "time_zero_s": loop.start_s - loop.time_s[0],
        "fvc_l": loop.fvc_l,
        "fev1_l": loop.fev1_l,
        "pef_lps": loop.pef_lps,
        "fivc_l": loop.fivc_l,
        "back_extrapolated_l": loop.volume_by(0),
        "rise_s": quality.rise_s(loop),
        "expiratory_time_s": loop.time_s[np.argmax(loop.volume_l >= loop.fvc_l - PLATEAU_L / 5)],
        "zero_lps": loop.zero_lps,
        "fev1_status": verdict.fev1,
        "fvc_status": verdict.fvc,
        "faults": verdict.faults,
    }


def _recording_warnings(exam: Spirometry, rate_hz: float) -> Iterator[str]:
    loop, verdict = exam.loop, exam.verdicts[exam.chosen]
    if (verdict.fev1, verdict.fvc) != (quality.ACCEPTABLE, quality.ACCEPTABLE):
        yield (
            f"No blow is fully acceptable (the best: {', '.join(verdict.faults)}), so the values "
            "and flags may be wrong: repeat the test."
        )
    elif max(exam.fvc.grade, exam.fev1.grade) > "A":
        yield (
            "The standard asks for three acceptable blows, with the best two within 0.15 L: "
            f"FEV1 has grade {exam.fev1.grade} and FVC grade {exam.fvc.grade}."
        )
    for start_s in exam.found.broken_s:
        yield f"The blow at {start_s:.0f} s is left out: part of it was not recorded."
    if np.sum(loop.outflow > loop.pef_lps * (1 - 1e-6)) > 0.08 * rate_hz:
        yield (
            f"Flow stays at exactly {loop.pef_lps:.2f} L/s. If that is the end of the sensor's "
            "range, all values are too low and the flat top is not the patient's."
        )
    if abs(loop.zero_lps) > NOTABLE_OFFSET_LPS:
        yield f"The sensor's zero was off by {abs(loop.zero_lps):.2f} L/s. That was corrected."
    if round(rate_hz) < 98:
        yield f"{rate_hz:g} samples a second can miss the peak flow: the standard asks for 100."


def _model_warnings(
    prediction: obstruction.Prediction, person: Person, shipped: bool
) -> Iterator[str]:
    if prediction.lacking:
        effect = "gives no probability" if prediction.network is None else "takes them as average"
        yield (
            f"The model lacks {len(prediction.lacking)} of its inputs, such as "
            f"{prediction.lacking[0]}, and {effect}."
        )
    if shipped and (person.age_years or 18) < 18:
        yield "The network has seen only adults' lungs, and a child's loop is flatter."
