"""The public recordings and the simulator, as cases."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from eupnea.config.profiles import ProfileName
from eupnea.devices.simulator import EVENT_TYPES, SimulatedPatient
from eupnea.errors import RecordingError
from eupnea.recordings import choose_channels, open_recording
from eupnea.signals import Channel, Kind, Samples, samples_before
from eupnea.training.data.cases import Case, Reference
from eupnea.training.data.labels import read_events
from eupnea.training.data.sheets import read_rows

MACHINE_SLOP_S = 1.5
SCORER_SLOP_S = 3.0
_SAME_RECORDING = {"c06": "c05"}


def cpap_flow(data_dir: Path) -> list[Case]:
    """Nights of CPAP flow, with the events that the machine flagged."""
    # The flow alone: a CPAP machine's pressure gives its flags away.
    paths = _recordings(data_dir / "cpap-flow")
    return [_with_events(path, _person(path), Kind.FLOW, MACHINE_SLOP_S) for path in paths]


def breath_holds(data_dir: Path) -> list[Case]:
    """One-minute trials of flow, some with a breath hold.

    Nobody marked when a hold came, so its event spans the whole trial.
    """
    somewhere = [Reference(0, 60, "apnea")]
    return [
        Case(
            path.stem,
            _person(path),
            _signals(path, Kind.FLOW),
            somewhere if "hold" in path.stem else [],
            math.inf,
        )
        for path in _recordings(data_dir / "breath-holds")
    ]


def scored_events(data_dir: Path, kind: Kind | None = Kind.SPO2) -> list[Case]:
    """Nights of SpO2, or with None of every channel, with the events that technicians scored."""
    paths = _recordings(data_dir / "scored-events")
    return [_with_events(path, path.stem, kind, SCORER_SLOP_S) for path in paths]


def lab_nights(data_dir: Path) -> list[Case]:
    """Laboratory nights of thermal airflow, a belt and SpO2. No shipped model may learn them."""
    paths = _recordings(data_dir / "lab-nights")
    return [_with_events(path, path.stem, None, SCORER_SLOP_S) for path in paths]


def apnea_ecg_breathing(data_dir: Path) -> list[Case]:
    """Nights of `apnea_ecg` with thermal airflow, belts and SpO2 at 1 Hz, scored by the minute."""
    paths = _recordings(data_dir / "apnea-ecg-breathing")
    people = _people(data_dir / "apnea-ecg")
    return [
        Case(
            path.stem,
            f"apnea-ecg {people[path.stem]}",
            _signals(path, None),
            [],
            minutes=_minutes(path.with_suffix(".minutes.csv")),
        )
        for path in paths
    ]


def hugcdn_oxi(data_dir: Path) -> list[Case]:
    """Nights of SpO2 and RR intervals, scored by the minute. A control's name starts with C."""
    cases = []
    for path in _recordings(data_dir / "hugcdn-oxi"):
        signals = _signals(path, Kind.SPO2)
        ((oximeter, spo2),) = signals.items()
        ((heart, rr),) = _signals(path.with_suffix(".rr.csv"), Kind.RR).items()
        count = samples_before(len(spo2) / oximeter.rate_hz, heart.rate_hz)
        signals[heart] = np.append(rr[:count], np.full(max(count - len(rr), 0), np.nan))
        minutes = _minutes(path.with_suffix(".minutes.csv"))
        cases.append(Case(path.stem, path.stem, signals, [], minutes=minutes))
    return cases


def apnea_ecg(data_dir: Path) -> list[Case]:
    """The learning records of the Apnea-ECG database, as RR intervals scored by the minute."""
    folder = data_dir / "apnea-ecg"
    people = _people(folder)
    return [
        _rr_with_minutes(folder, name, f"apnea-ecg {people[_SAME_RECORDING.get(name, name)]}")
        for name in people
    ]


def slpdb(data_dir: Path) -> list[Case]:
    """Records of the MIT-BIH Polysomnographic Database, as RR intervals scored by the minute.

    Those without any apnea marks are left out: they were not scored, and are not healthy.
    """
    folder = data_dir / "slpdb"
    return [
        _rr_with_minutes(folder, name, f"slpdb {person}")
        for name, person in _people(folder).items()
        if (folder / f"{name}.minutes.csv").exists()
    ]


def simulated(
    profile: ProfileName, seed: int, airflow: Kind, duration_s: int, **options: Any
) -> Case:
    """A simulated patient with frequent events, an airflow sensor, an ECG and a PPG.

    `options` go to `SimulatedPatient`.
    """
    rates_hz = {airflow: 25.0, Kind.ECG: 125.0, Kind.PPG: 100.0}
    patient = SimulatedPatient(profile, seed, rates_hz=rates_hz, events_per_hour=40, **options)
    blocks = patient.advance(duration_s)
    events = [
        Reference(episode.onset_s, episode.duration_s, episode.type)
        for episode in patient.episodes(duration_s)
        if episode.type in EVENT_TYPES or episode.sensor == airflow
    ]
    name = f"simulated {profile} {seed}"
    signals = {c: block.samples for c, block in zip(patient.channels, blocks, strict=True)}
    return Case(name, name, signals, events, profile=profile)


def _recordings(folder: Path) -> list[Path]:
    if paths := sorted(folder.glob("*.edf")):
        return paths
    raise RecordingError(
        f"no recordings in {folder}: set EUPNEA_DATA to the folder of public recordings"
    )


def _people(folder: Path) -> dict[str, str]:
    """The person of each record."""
    if not folder.is_dir():
        raise RecordingError(
            f"{folder} is missing: set EUPNEA_DATA to the folder of public recordings"
        )
    return {row["record"]: row["person"] for row in read_rows(folder / "records.csv")}


def _minutes(path: Path) -> dict[int, bool]:
    return {int(row["onset_s"]): row["apnea"] == "1" for row in read_rows(path)}


def _rr_with_minutes(folder: Path, name: str, person: str) -> Case:
    (track,) = open_recording(folder / f"{name}.rr.csv").tracks
    signals = {Channel(Kind.RR, track.rate_hz): track.read()}
    return Case(name, person, signals, [], minutes=_minutes(folder / f"{name}.minutes.csv"))


def _with_events(path: Path, person: str, kind: Kind | None, slop_s: float) -> Case:
    events = read_events(path.with_suffix(".events.csv"))
    return Case(path.stem, person, _signals(path, kind), events, slop_s)


def _person(path: Path) -> str:
    return path.stem.partition("_")[0]


def _signals(path: Path, kind: Kind | None) -> dict[Channel, Samples]:
    tracks = choose_channels(open_recording(path), None)
    return {c: track.read() for c, track in tracks.items() if kind in (c.kind, None)}
