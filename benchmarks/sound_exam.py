"""The lung-sound exam's speed, and the thesis's measures by class on public recordings.

python -m benchmarks.sound_exam [speed] [rates] [classes]
"""

import csv
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
import soundfile
import soxr
from sklearn.metrics import roc_auc_score

from benchmarks.common import best_time_s, data_path, print_table
from eupnea import dsp
from eupnea.exams.results import write_result
from eupnea.exams.sounds import LONGEST_S, analyse, sound_result
from eupnea.exams.sounds.measures import FRACTAL_WINDOW, RATE_HZ, mean_known, measure
from eupnea.exams.sources import FileOptions, read_signal
from eupnea.signals import Kind

THESIS = {"normal": "1.64 ± 0.07", "crackle": "1.60 ± 0.29", "wheeze": "1.86 ± 0.16"}
KAUH_CLASSES = {"N": "normal", "C": "crackle", "Crep": "crackle", "I C": "crackle"}
KAUH_CLASSES |= {"E W": "wheeze", "I E W": "wheeze"}
FILES_A_PATIENT = 2


def table(*parts):
    return list(csv.DictReader(data_path(*parts).read_text().splitlines()))


def examine(path, atoms=False):
    return analyse(read_signal(path, [Kind.SOUND], LONGEST_S, FileOptions()), atoms=atoms)


def speed(folder):
    """From the file to everything written, in processor time; start-up is left out."""
    sound, rows = soundfile.read(data_path("kauh", "audio", "p001.flac"))[0], []
    path = folder / "sound.wav"
    for seconds, rate_hz in ((15, 4000), (60, 44100)):
        samples = soxr.resample(np.resize(sound, seconds * RATE_HZ), RATE_HZ, rate_hz)
        soundfile.write(path, samples, rate_hz)
        times_s = [
            best_time_s(
                lambda a=atoms, r=report: write_result(
                    sound_result(examine(path, a)), folder, report=r
                ),
                repeats=2,
            )
            for atoms, report in ((False, False), (False, True), (True, True))
        ]
        rows.append([f"{seconds} s at {rate_hz} Hz", *(f"{seconds / t:.0f}" for t in times_s)])
    print_table(["Times real time", "No report", "With the report", "And the atoms"], rows)


def rates(folder):
    for subtype in "FLOAT", "PCM_16":
        rates_as(subtype, folder / "x.wav")


def rates_as(subtype, path):
    """The same real sounds, saved as WAV at three rates."""
    records = table("sprsound", "records.csv")
    chosen = np.random.default_rng(0).choice(len(records), 20, replace=False)
    same, events, differences = 0, 0, []
    for index in chosen:
        sound, found = soundfile.read(data_path("sprsound", records[index]["file"]))[0], []
        for rate_hz in (4000, 8000, 44100):
            soundfile.write(path, soxr.resample(sound, RATE_HZ, rate_hz), rate_hz, subtype)
            found.append(examine(path))
        spans = [[(e.type, e.onset_s, e.duration_s) for e in a.findings.events] for a in found]
        same += all(alike(spans[0], other) for other in spans[1:])
        events += len(spans[0])
        values = [[a.summary["fractal_dimension"], a.summary["lyapunov_exponent"]] for a in found]
        differences.append(np.ptp(np.array(values, float), axis=0))
    print(f"{subtype}: same findings, to 0.1 s, in {same} of {len(chosen)}, with {events} events")
    print("Largest difference in dimension and exponent:", np.nanmax(differences, 0).round(3), "\n")


def alike(these, those):
    return len(these) == len(those) and all(
        a[0] == b[0] and np.allclose(a[1:], b[1:], atol=0.101)
        for a, b in zip(these, those, strict=True)
    )


def measures_of(path, spans_s):
    """For each span: D by curvature, by two lines, the same on the whole band, and the exponent."""
    sound = soundfile.read(path)[0]
    for start_s, end_s in spans_s:
        part = sound[round(start_s * RATE_HZ) : round(end_s * RATE_HZ)]
        if part.size < 1.5 * FRACTAL_WINDOW:
            yield [np.nan] * 4
            continue
        found = measure(part, RATE_HZ)
        whole = dsp.sliding_fractal_dimension(part, rate_hz=RATE_HZ, band_hz=(1, RATE_HZ / 2))
        series = found.fractal["curvature"], found.fractal["two_lines"], whole["two_lines"]
        yield [mean_known(values) for values in (*series, found.exponent)]


def sprsound():
    files = defaultdict(lambda: defaultdict(list))
    for row in table("sprsound", "labels.csv"):
        if row["label"] in THESIS:
            span_s = float(row["start_s"]), float(row["end_s"])
            files[row["label"], row["patient"]][row["file"]].append(span_s)
    random = np.random.default_rng(0)
    for (label, _), spans_s in files.items():
        names = random.permutation(list(spans_s))[:FILES_A_PATIENT]
        values = np.array(
            [v for name in names for v in measures_of(data_path("sprsound", name), spans_s[name])]
        )
        yield label, [mean_known(column) for column in values.T]


def kauh():
    for row in table("kauh", "records.csv"):
        if label := KAUH_CLASSES.get(row["sound_type"]):
            yield label, *measures_of(data_path("kauh", "audio", row["file"]), [(0, 15)])


def classes(_):
    """Each person counts once in a class. Areas under the ROC curve are against normal."""
    rows = []
    for source in (sprsound, kauh):
        people = defaultdict(list)
        for label, values in source():
            if np.isfinite(values).all():
                people[label].append(values)
        for label, thesis in THESIS.items():
            values, normal = np.array(people[label]), np.array(people["normal"])
            cells = [f"{v.mean():.2f} ± {v.std():.2f}" for v in values.T[:3]]
            cells += [thesis, f"{values[:, 3].mean():.3f} ± {values[:, 3].std():.3f}"]
            truth, both = [0] * len(normal) + [1] * len(values), np.vstack([normal, values])
            areas = ", ".join(f"{roc_auc_score(truth, both[:, i]):.2f}" for i in (0, 3))
            areas = "" if label == "normal" else areas
            rows.append([source.__name__, label, len(values), *cells, areas])
    header = ["Data", "Class", "People", "D", "D, two lines", "The same, whole band", "Thesis"]
    print_table([*header, "Exponent", "ROC area: D, exponent"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for part in (speed, rates, classes):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part(Path(scratch))
