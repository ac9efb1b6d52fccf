"""A user's folder of scored nights: its recordings, their labels and their people."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from eupnea.config.profiles import find_hypopnea_rule, find_profile
from eupnea.errors import RecordingError
from eupnea.recordings import ReadOptions, Track, join_recordings, open_recording
from eupnea.recordings.folders import find_nights
from eupnea.screening.channels import scorable_channels
from eupnea.screening.cohort.inputs import NightInput, find_inputs
from eupnea.signals import Channel, Kind, samples_before
from eupnea.training.data.cases import Case
from eupnea.training.data.labels import Labels, read_labels
from eupnea.training.data.people import find_people, listed_records
from eupnea.training.data.sheets import number

SCORER_SLOP_S = 2.0
HOW_TO_LABEL = (
    "Labels are EDF+ annotations, NAME.events.csv, NAME.minutes.csv or WFDB annotations "
    "such as NAME.apn"
)
NIGHT_SUFFIX = re.compile(r"(\.rr)?\.\w+$", re.IGNORECASE)


@dataclass(frozen=True)
class ScoredNight:
    """One labelled night of a user's folder. Its samples stay on disk until `case` is called."""

    name: str
    person: str
    profile: str
    duration_s: float
    tracks: dict[Channel, Track]
    labels: Labels
    stated_index: float | None = None
    """Events an hour, as `records.csv` gives them."""
    hypopnea_rule: int = 3

    @property
    def kinds(self) -> set[Kind]:
        """The kinds of channel that the night has."""
        return {channel.kind for channel in self.tracks}

    def only(self, kinds: Collection[Kind]) -> "ScoredNight":
        """The same night with only the channels of these `kinds`."""
        return replace(self, tracks={c: t for c, t in self.tracks.items() if c.kind in kinds})

    def case(self) -> Case:
        """Read the samples, and give them with the labels."""
        signals = {
            channel: track.read(0, samples_before(self.duration_s, channel.rate_hz))
            for channel, track in self.tracks.items()
        }
        events, minutes = self.labels.events or [], self.labels.minutes
        return Case(self.name, self.person, signals, events, SCORER_SLOP_S, self.profile, minutes)


@dataclass
class Folder:
    """The usable nights of a folder, with warnings about what was left out or looks wrong."""

    path: Path
    nights: list[ScoredNight]
    rule: str
    """How nights were given to people."""
    warnings: list[str] = field(default_factory=list)

    @property
    def people(self) -> dict[str, list[str]]:
        """The names of each person's nights."""
        people: dict[str, list[str]] = {}
        for night in self.nights:
            people.setdefault(night.person, []).append(night.name)
        return people

    def keep(self, nights: list[ScoredNight], lacking: str) -> None:
        """Go on with `nights`. The others are left out because they have no `lacking`."""
        if not nights:
            raise RecordingError(f"the nights in {self.path} have no {lacking}")
        kept = {night.name for night in nights}
        if left := [night.name for night in self.nights if night.name not in kept]:
            self.warnings.append(f"Left out, with no {lacking}: {listed(left)}.")
        self.nights = nights


def listed(names: Collection[str], most: int = 8) -> str:
    """The first `most` of `names` in order, and how many more there are, for a message."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(sorted(names)[:most]) + more


def read_folder(
    path: Path,
    profile: str | None = None,
    channels: Mapping[str, str] | None = None,
    *,
    with_files: Sequence[Path] = (),
    hypopnea_rule: int | None = None,
    rate_hz: float | None = None,
    date_order: str | None = None,
    time_unit: str | None = None,
) -> Folder:
    """Every labelled night in `path` and below. The options are those of `eupnea score`."""
    options = ReadOptions(rate_hz, date_order, time_unit)
    if hypopnea_rule is not None:
        find_hypopnea_rule(hypopnea_rule)
    if profile is not None:
        find_profile(profile)
    if not path.is_dir():
        raise RecordingError(f"{path} is not a folder")
    opened, warnings = {}, []
    doubts: dict[str, list[str]] = {}
    for stem, files in _nights_by_stem(path, with_files).items():
        try:
            first, *others = (open_recording(f, options) for f in (files.path, *files.with_files))
            recording = join_recordings(first, others)
            tracks, unused = scorable_channels(recording, channels)
            for text in (*files.warnings, *recording.warnings, *unused):
                doubts.setdefault(text, []).append(stem.name)
            opened[stem] = recording, {c: t.without(recording.standby) for c, t in tracks.items()}
        except RecordingError as error:
            warnings.append(f"Left out: {error}.")
    if not opened:
        raise RecordingError(f"no recording in {path} can be scored. {warnings[0]}")
    warnings += [f"{listed(names)}: {text}" for text, names in doubts.items()]

    folder, crowd = Folder(path, [], "", warnings), Counter(stem.parent for stem in opened)
    for stem, (recording, tracks) in opened.items():
        # The daemon's own annotations are what the monitor said, not what a scorer did.
        annotated = None if recording.origin else recording.path
        labels = read_labels(stem, annotated, alone=crowd[stem.parent] == 1)
        name = path.resolve().name if stem == path else stem.relative_to(path).as_posix()
        own = profile or (recording.origin.profile if recording.origin else "adult")
        rule = hypopnea_rule or (recording.origin.hypopnea_rule if recording.origin else 3)
        night = ScoredNight(name, "", own, recording.duration_s, tracks, labels, None, rule)
        folder.nights.append(night)
        if late := [e for e in labels.events or () if e.onset_s >= recording.duration_s]:
            warnings.append(f"{name}: {len(late)} events begin after the recording has ended.")
    if made := [night.name for night in folder.nights if night.labels.from_model]:
        warnings.append(
            f"The labels of {listed(made)} have probabilities, as the files of `eupnea score` do. "
            "Unless a person has corrected them, the figures are NOT accuracy."
        )
    if ignored := {text for night in folder.nights for text in night.labels.ignored}:
        warnings.append(f"Not read as an apnea or a hypopnea: {listed(set(map(repr, ignored)))}.")
    if not any(night.labels for night in folder.nights):
        hints = " ".join(warnings[-1:])
        raise RecordingError(
            f"the nights in {path} have no labels. {HOW_TO_LABEL}. {hints}".strip()
        )
    folder.keep([night for night in folder.nights if night.labels], "labels")
    _add_people(folder)
    return folder


def _nights_by_stem(folder: Path, with_files: Sequence[Path]) -> dict[Path, NightInput]:
    """The files of each night, by the path that their names begin with."""
    nights, by_stem = {}, _files_by_stem(folder)
    mains = [paths[0] for paths in by_stem.values()]
    asked = {night.path.resolve(): night for night in find_inputs(mains, with_files)}
    for stem, (main, *others) in by_stem.items():
        if night := asked.get(main.resolve()):  # else it was added to another night
            added = {file.resolve(): file for file in (*others, *night.with_files)}
            nights[stem] = NightInput(main, tuple(added.values()), night.warnings)
    return nights


def _files_by_stem(folder: Path) -> dict[Path, list[Path]]:
    """The files that share a name, the main one first, by the path that their names begin with."""
    files: dict[Path, list[Path]] = {}
    for file in sorted(find_nights(folder), key=lambda file: file.suffix.lower() == ".csv"):
        stem = file if file.is_dir() else file.with_name(NIGHT_SUFFIX.sub("", file.name))
        files.setdefault(stem, []).append(file)
    for stem, paths in files.items():
        if (intervals := Path(f"{stem}.rr.csv")).is_file() and intervals not in paths:
            paths.append(intervals)
    return dict(sorted(files.items()))


def _add_people(folder: Folder) -> None:
    names = [night.name for night in folder.nights]
    records = listed_records(folder.path, names)
    people, folder.rule = find_people(names, records)
    for i, night in enumerate(folder.nights):
        stated = records.get(night.name, {}).get("ahi", "")
        index = number(stated, folder.path / "records.csv", "ahi") if stated[:1].isdigit() else None
        folder.nights[i] = replace(night, person=people[night.name], stated_index=index)
