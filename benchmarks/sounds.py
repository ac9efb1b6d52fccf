"""The accuracy of the wheeze, crackle and snore detector, and the cost of listening live.

python -m benchmarks.sounds [sprsound] [thesis] [kauh] [snore] [live]
"""

import sys

import lightgbm
import numpy as np
import soundfile
import soxr
from scipy import signal
from sklearn.metrics import roc_auc_score

from benchmarks.common import best_time_s, data_path, print_table
from eupnea import Monitor, dsp
from eupnea.dsp.sound.ticks import BAND_EDGES_HZ, SOUND_HZ
from eupnea.exams.sounds.measures import BAND_HZ, EXPONENT_WINDOW, FRACTAL_BAND_HZ, mean_known
from eupnea.models import parse_model
from eupnea.sounds.detector import find_sounds
from eupnea.training.data.sheets import read_rows
from eupnea.training.sounds import data, recipe

HELD_OUT = [fold for fold in range(data.FOLDS) if fold not in data.DEVELOPMENT_FOLDS]
SCORES = ["Score (95 % interval)", "Specificity", "Sensitivity"]
TYPES = "wheeze", "crackle", "snore"


def chests():
    return data.sprsound(data_path("sprsound").parent)


def by_patient(counted):
    """The sum of each patient's confusion matrices, from pairs of a chest and its matrix."""
    sums = {}
    for chest, counts in counted:
        sums[chest.patient] = sums.get(chest.patient, 0) + counts
    return np.array(list(sums.values()))


def scores(patients):
    """The interval is of a bootstrap over patients."""
    draws = np.random.default_rng(0).integers(len(patients), size=(2000, len(patients)))
    low, high = np.percentile([data.score_of(patients[d].sum(0))[0] for d in draws], (2.5, 97.5))
    score, *parts = data.score_of(patients.sum(0))
    return [f"{score:.3f} ({low:.2f} to {high:.2f})", *(f"{part:.3f}" for part in parts)]


def stretch_rows(describe):
    """The chest, the class and the description of each labelled stretch, cut out."""
    rows = []
    for chest in chests():
        sound = chest.read()[0]
        for stretch in chest.stretches:
            part = sound[round(stretch.start_s * SOUND_HZ) : round(stretch.end_s * SOUND_HZ)]
            rows.append((chest, stretch.label, describe(part)))
    return rows


def trees(rows, columns=slice(None)):
    """Boosted trees on the same split, weighted as the score weighs normal and abnormal."""
    folds = np.array([chest.fold for chest, _, _ in rows])
    labels = np.array([label for _, label, _ in rows])
    inputs = np.array([values for _, _, values in rows])[:, columns]
    weights = np.where(labels > 0, np.sum(labels == 0) / np.sum(labels > 0), 1)
    settings = {"objective": "multiclass", "num_class": 4, "learning_rate": 0.05, "verbose": -1}
    settings |= {"num_leaves": 15, "min_data_in_leaf": 40, "num_threads": 1}
    counted = []
    for fold in HELD_OUT:
        others = folds != fold
        cases = lightgbm.Dataset(inputs[others], labels[others], weight=weights[others])
        called = lightgbm.train(settings, cases, 150).predict(inputs).argmax(axis=1)
        for row in np.flatnonzero(~others):
            counted.append(
                (rows[row][0], np.outer(*np.eye(4, dtype=int)[[labels[row], called[row]]]))
            )
    return by_patient(counted)


def spectral(part):
    """The mean share of each band, the spread of its level, and the flatness of the spectrum."""
    hz, _, power = signal.spectrogram(part, SOUND_HZ, "hann", 256, 128)
    power += 1e-20
    bands = np.log(np.add.reduceat(power, np.searchsorted(hz, BAND_EDGES_HZ)))
    flatness = np.log(power[6:64]).mean(axis=0) - np.log(power[6:64].mean(axis=0))
    return [*(bands.mean(axis=1) - bands.mean()), *bands.std(axis=1), flatness.mean()]


def thesis_measures(part):
    """As many windows whatever the length of the stretch, since that gives its label away."""
    band = signal.sosfiltfilt(signal.butter(4, BAND_HZ, "band", fs=SOUND_HZ, output="sos"), part)
    fractal = dsp.sliding_fractal_dimension(
        part, 512, max((len(part) - 512) // 2, 1), rate_hz=SOUND_HZ, band_hz=FRACTAL_BAND_HZ
    )["curvature"]
    size = EXPONENT_WINDOW // 2
    starts = (np.array([0.3, 0.7]) * max(len(band) - size, 0)).astype(int)
    exponents = np.array([dsp.lyapunov_exponent(band[at : at + size]) for at in starts])
    mean = mean_known(fractal)
    spread = mean_known((fractal - mean) ** 2) ** 0.5
    return [mean, spread, mean_known(exponents), *dsp.lpc_cepstrum(band[::2])]


def sprsound():
    """The recipe is fitted without each fold, whose uncut files then go through `find_sounds`."""
    examples = [(chest, recipe.examples_of(chest)) for chest in chests()]
    made_up, counted, normal_files = recipe.made_up_examples(), [], []
    for fold in HELD_OUT:
        others = [one for chest, some in examples if chest.fold != fold for one in some]
        model = parse_model(recipe.fit(others + made_up), "fitted")
        for chest, _ in examples:
            if chest.fold == fold and chest.stretches:
                events = find_sounds(*chest.read(), model=model).events
                counted.append((chest, data.confusion(chest.stretches, events)))
                if chest.label == "Normal":
                    normal_files.append([any(e.type == t for e in events) for t in TYPES])
    patients = by_patient(counted)
    print(f"{len(patients)} patients, {patients.sum()} stretches")
    print(f"Of {len(normal_files)} normal recordings, with {TYPES}:", np.sum(normal_files, 0), "\n")
    rows = [
        ["eupnea, on uncut files", *scores(patients)],
        ["Boosted trees, given each stretch", *scores(trees(stretch_rows(spectral)))],
    ]
    print_table(["Detector", *SCORES], rows)
    rows = [[name, *row] for name, row in zip(data.CLASSES, patients.sum(0), strict=True)]
    print_table(["Labelled", *(f"Called {name}" for name in data.CLASSES)], rows)


def thesis():
    rows = stretch_rows(lambda part: spectral(part) + thesis_measures(part))
    first = len(spectral(np.ones(SOUND_HZ)))
    inputs = {
        "Spectral": slice(first),
        "Spectral, dimension and exponent": slice(first + 3),
        "The same, and the LPC cepstrum": slice(None),
        "Dimension and exponent alone": slice(first, first + 3),
    }
    table = [[name, *scores(trees(rows, columns))] for name, columns in inputs.items()]
    print_table(["Inputs of the trees", *SCORES], table)


def shares(folder, record):
    """The share of a recording's time in events of each of `TYPES`, by the shipped model."""
    samples, rate_hz = soundfile.read(data_path(folder, "audio", record["file"]))
    events = find_sounds(samples, rate_hz).events
    return [
        sum(e.duration_s for e in events if e.type == t) * rate_hz / len(samples) for t in TYPES
    ]


def print_shares(found, groups, last_header, last_cells):
    rows = [
        [name, group.sum(), *(found[group] > 0).sum(axis=0), last]
        for (name, group), last in zip(groups.items(), last_cells, strict=True)
    ]
    print_table(["Labelled", "Recordings", *(f"With a {t}" for t in TYPES), last_header], rows)


def kauh():
    """The even-numbered people. The odd ones were used in development."""
    records = read_rows(data_path("kauh", "records.csv"))
    records = [record for record in records if int(record["patient"]) % 2 == 0]
    found = np.array([shares("kauh", record) for record in records])
    codes = {"normal": {"N"}, "wheeze": {"W"}, "crackle": {"C", "Crep"}}
    groups = {
        name: np.array([bool(code & set(record["sound_type"].split())) for record in records])
        for name, code in codes.items()
    }
    areas = [""]
    for column, name in enumerate(TYPES[:2]):
        both = groups[name] | groups["normal"]
        areas.append(f"{roc_auc_score(groups[name][both], found[both, column]):.2f}")
    print_shares(found, groups, "ROC area against normal", areas)


def snore():
    records = read_rows(data_path("snore", "records.csv"))
    found = np.array([shares("snore", record) for record in records])
    labels = np.array([record["label"] for record in records])
    groups = {name: labels == name for name in ("snoring", "breathing")}
    groups["other sounds"] = ~np.isin(labels, list(groups))
    times = [f"{found[group, 2].mean():.0%}" for group in groups.values()]
    print_shares(found, groups, "Time called snoring", times)


def live():
    """The whole monitor, a second at a time, in processor time."""
    sound = np.resize(soundfile.read(data_path("kauh", "audio", "p001.flac"))[0], 60 * SOUND_HZ)
    rows = []
    for rate_hz in (4000, 44100):
        seconds = np.array_split(soxr.resample(sound, SOUND_HZ, rate_hz), 60)

        def listen(rate_hz=rate_hz, seconds=seconds):
            monitor = Monitor({"sound": rate_hz})
            for second in seconds:
                monitor.push({"sound": second})

        rows.append([rate_hz, f"{best_time_s(listen, 3) / 60:.2%}"])
    print_table(["Rate, Hz", "Share of a core"], rows)


if __name__ == "__main__":
    for part in (sprsound, thesis, kauh, snore, live):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
