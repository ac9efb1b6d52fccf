"""A folder of short recordings, each of a person in a labelled group."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import numpy as np
from numpy.typing import NDArray
from sklearn.model_selection import StratifiedGroupKFold

from eupnea.errors import EupneaError, RecordingError
from eupnea.exams.sources import FileOptions, Signal, read_signal
from eupnea.recordings import find_nights
from eupnea.signals import Kind, Samples
from eupnea.training.data.folder import NIGHT_SUFFIX, listed
from eupnea.training.data.people import BY_NAME, find_people, listed_records

Indexes = NDArray[np.intp]

FOLDS = 4
"""Each is a split of 75 to 25."""
FEW_PEOPLE = 10
GROUP_COLUMNS = ("group", "label", "class", "diagnosis")
HOW_TO_LABEL = (
    "put each group in a sub-folder, or add records.csv with the columns record, person and group"
)
BY_RECORDING = "one person for each recording"


@dataclass(frozen=True)
class Groups:
    """A row for each person in a group: the median of their recordings."""

    names: list[str]
    labels: Indexes
    people: list[str]
    values: Samples
    rule: str
    """How recordings were given to people."""
    warnings: list[str]

    @property
    def sizes(self) -> dict[str, int]:
        """The number of people in each group, by its name."""
        return dict(zip(self.names, np.bincount(self.labels).tolist(), strict=True))

    def folds(self, seed: int = 0) -> list[tuple[Indexes, Indexes]]:
        """The rows to fit on and those to leave out. Nobody is on both sides."""
        splitter = StratifiedGroupKFold(FOLDS, shuffle=True, random_state=seed)
        return list(splitter.split(self.values, self.labels, self.people))


@dataclass(frozen=True)
class LabelledRecording:
    """A file, whose it is, and the group that it was put in."""

    path: Path
    person: str
    group: str


def find_labelled(folder: Path) -> tuple[list[LabelledRecording], str, list[str]]:
    """The recordings that have a group, how they were given to people, and warnings."""
    if not folder.is_dir():
        raise RecordingError(f"{folder} is not a folder")
    files = {path.relative_to(folder).as_posix(): path for path in find_nights(folder)}
    stems = {name: NIGHT_SUFFIX.sub("", name) for name in files}
    records = listed_records(folder, list(stems.values()))
    columns = next(iter(records.values()), {})
    if column := next((name for name in GROUP_COLUMNS if name in columns), None):
        groups = {name: records.get(stem, {}).get(column, "") for name, stem in stems.items()}
    else:
        groups = {name: name.partition("/")[0] if "/" in name else "" for name in files}
    unlabelled = [name for name, group in groups.items() if not group]
    spelt: dict[str, str] = {}
    groups = {name: spelt.setdefault(g.casefold(), g) for name, g in groups.items() if g}
    if len(spelt) < 2:
        raise RecordingError(f"{folder} needs at least two labelled groups: {HOW_TO_LABEL}")
    by_stem, rule = find_people([stems[name] for name in groups], records)
    people = {name: by_stem[stems[name]] for name in groups}
    if rule == BY_NAME:
        people, rule = _people_by_name({name: stems[name] for name in groups}, groups)
    warnings = [f"Left out, with no group: {listed(unlabelled)}."] if unlabelled else []
    if rule == BY_RECORDING:
        warnings.append(
            "Each recording is taken as another person. If someone has several, the figures are "
            "too good: name the people in records.csv."
        )
    return (
        [LabelledRecording(files[n], people[n], group) for n, group in groups.items()],
        rule,
        warnings,
    )


def measure_groups(
    found: tuple[list[LabelledRecording], str, list[str]],
    kinds: Sequence[Kind],
    longest_s: float,
    asked: FileOptions,
    measure: Callable[[Signal], Sequence[float]],
) -> Groups:
    """Measure each recording that `find_labelled` found, and take the median for each person.

    A recording that cannot be measured is left out, with a warning.
    """
    recordings, rule, warnings = found[0], found[1], list(found[2])
    rows: dict[tuple[str, str], list[Sequence[float]]] = {}
    seen: dict[bytes, Path] = {}
    for each in recordings:
        try:
            row = measure(read_signal(each.path, kinds, longest_s, asked))
        except EupneaError as error:
            warnings.append(f"Left out {each.path.name}: {error}.")
            continue
        if (first := seen.setdefault(np.array(row).tobytes(), each.path)) != each.path:
            warnings.append(f"Left out {each.path.name}: it is a copy of {first.name}.")
            continue
        rows.setdefault((each.person, each.group), []).append(row)
    names, sizes = sorted({each.group for each in recordings}), Counter(g for _, g in rows)
    if (least := sizes[smallest := min(names, key=lambda name: sizes[name])]) < FOLDS:
        raise RecordingError(
            f"each group needs at least {FOLDS} people, and {smallest!r} has {least} with a usable "
            f"recording. {' '.join(warnings[-2:])}".strip()
        )
    if least < FEW_PEOPLE:
        warnings.append(
            f"With only {least} people in {smallest!r}, the figures are very uncertain."
        )
    labels = np.array([names.index(group) for _, group in rows])
    values = np.array([np.median(own, axis=0) for own in rows.values()])
    return Groups(names, labels, [person for person, _ in rows], values, rule, warnings)


def _people_by_name(
    stems: Mapping[str, str], groups: Mapping[str, str]
) -> tuple[dict[str, str], str]:
    """`p1_a` and `p1_b` are one person, but `copd_1` to `copd_9` cannot be."""
    below = {name: PurePosixPath(stem.split("/", 1)[-1]) for name, stem in stems.items()}
    first_parts, _ = find_people([str(path) for path in below.values()], {})
    people = {name: first_parts[str(path)] for name, path in below.items()}
    sizes = Counter(group for group, _ in {(groups[name], people[name]) for name in people})
    if min(sizes.values()) >= FOLDS or any(len(path.parts) > 1 for path in below.values()):
        return people, "the first part of each recording's name, or of its own folder's"
    return dict(stems), BY_RECORDING
