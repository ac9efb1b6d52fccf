"""What reports say of real nights: glitches, reductions of flow, types and periodic breathing.

Run as `python -m benchmarks.findings`.
"""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import edfio
import numpy as np

import eupnea
from benchmarks.common import data_path, print_table
from eupnea.screening import Night
from eupnea.screening.report import finding
from eupnea.signals import Samples
from eupnea.training.data.labels import read_events

QUIET_BREATHING = {
    "Flow meter": ("cpap-flow/apneascore_05.edf", 6000),
    "Thermal": ("lab-nights/AP04.edf", 8000),
    "Thermal, 1 Hz": ("apnea-ecg-breathing/c03.edf", 6000),
}
DURATION_S, FROM_S, UNTIL_S = 2400, 300, 2100


def cycles(time_s: Samples, cycle_s: float, shape: str) -> Samples:
    """A gain for breathing, with uneven cycles: a pause, then an `arch` or an `abrupt` recovery."""
    lengths_s = cycle_s * np.random.default_rng(0).normal(1, 0.08, 400)
    phase = np.interp(time_s - FROM_S, np.r_[0, lengths_s.cumsum()], np.arange(401)) % 1
    swell = np.clip((phase - 0.35) / 0.65, 0, 1)
    depth = np.sin(np.pi * swell) if shape == "arch" else (swell > 0) * (1 - 0.7 * swell)
    return np.where((time_s > FROM_S) & (time_s < UNTIL_S), 0.02 + 1.6 * depth, 1)


def modulated(source: str, cycle_s: float, shape: str, out: Path) -> Path:
    """Write real airflow that goes in `cycles` from `FROM_S` until `UNTIL_S`."""
    name, start_s = QUIET_BREATHING[source]
    flow = edfio.read_edf(data_path(name)).signals[0]
    rate_hz = round(flow.sampling_frequency)
    samples = flow.data[start_s * rate_hz :][: DURATION_S * rate_hz]
    gain = cycles(np.arange(len(samples)) / rate_hz, cycle_s, shape)
    signal = edfio.EdfSignal((samples - samples.mean()) * gain, rate_hz, label="Flow")
    edfio.Edf([signal]).write(out)
    return out


def flow_alone(path: Path, out: Path) -> Path:
    """Write a night's airflow without its other channels."""
    edfio.Edf([s for s in edfio.read_edf(path).signals if s.label.startswith("Flow")]).write(out)
    return out


def _nights(*folders: str) -> Iterator[Path]:
    for folder in folders:
        yield from sorted(data_path(folder).glob("*.edf"))


def _types(night: Night, path: Path) -> Counter[str]:
    """Of the scored apneas that were found as apneas: untyped, or typed alike or otherwise."""
    tally: Counter[str] = Counter()
    apneas = [event for event in night.events if event.type.is_apnea]
    for truth in read_events(path.with_suffix(".events.csv")):
        end_s = truth.onset_s + truth.duration_s
        over = (e for e in apneas if truth.onset_s - e.duration_s < e.onset_s < end_s)
        if truth.type.endswith("_apnea") and (found := next(over, None)):
            same = "same" if found.type == truth.type else "other"
            tally["none" if found.type == "apnea" else same] += 1
    return tally


def main() -> None:
    folders = "hugcdn-oxi", "scored-events", "lab-nights", "apnea-ecg-breathing", "cpap-flow"
    glitches, types, rows = [], [], []
    with TemporaryDirectory() as folder:
        out = Path(folder, "night.edf")
        for path in _nights(*folders):
            night = eupnea.score(path)
            summary = night.summary
            if summary["spo2_glitch_s"]:
                keys = "spo2_min_raw", "spo2_min", "spo2_glitch_s"
                glitches.append((path.stem, *(summary[key] for key in keys)))
            if "flow" not in summary["channels"]:
                continue
            if path.parent.name in ("scored-events", "lab-nights"):
                tally = _types(night, path)
                types.append((path.stem, tally["same"], tally["other"], tally["none"]))
            kits = {path.stem: summary}
            if len(summary["channels"]) > 1:
                kits[f"{path.stem}, flow alone"] = eupnea.score(flow_alone(path, out)).summary
            for name, each in kits.items():
                shares = each["periodic_breathing_percent"], each["cheyne_stokes_percent"]
                rows.append((name, each["severity"], finding.tone(each) == "normal", *shares))
        made = []
        for source in QUIET_BREATHING:
            for cycle_s, shape in (60, "arch"), (30, "arch"), (60, "abrupt"):
                summary = eupnea.score(modulated(source, cycle_s, shape, out)).summary
                found_s = summary["periodic_breathing_s"], summary["cheyne_stokes_s"]
                made.append((source, cycle_s, shape, UNTIL_S - FROM_S, *found_s))
    print_table(("Night", "Lowest raw SpO2", "Lowest credible", "Left out (s)"), glitches)
    print_table(("Night", "Same type", "Another type", "No type"), types)
    print_table(("Night", "Severity", "Green", "Periodic (%)", "Cheyne-Stokes (%)"), rows)
    print_table(("Airflow", "Cycle", "Shape", "Made (s)", "Periodic", "Cheyne-Stokes"), made)


if __name__ == "__main__":
    main()
