"""What scorers said of a night, from CSV files, EDF+ annotations or WFDB annotations."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from eupnea.errors import RecordingError
from eupnea.recordings.edf import read_marks
from eupnea.signals import Samples
from eupnea.training.data.cases import Reference, minutes_with_events
from eupnea.training.data.sheets import number, read_table

UNTIMED_EVENT_S = 10.0
"""For an annotation with no duration: the least that an adult's event lasts."""

WFDB_SUFFIXES = (".apn", ".st", ".arousal", ".atr", ".ann")
BEAT_SYMBOLS = tuple("NLRBAaJSVrFejnE/fQ?")

_APNEA = r"apn[oe]{1,2}a|apnee|apnoe|apneia"
_SPELLINGS = {
    # For a text in lower case with single spaces for punctuation. The first match counts.
    None: r"^(\w+ )?(arousal|desat)(?<!pnea arousal)(?<!pnea desat)|\b(no|not|end|index)\b",
    "hypopnea": r"h[yi]popn|^([ocm]?ha?|hyp( [ocm])?)$",
    "obstructive_apnea": rf"^(?=.*({_APNEA})).*(ob?stru|\bob?s?\b)|^(oa|osa|obstructive)$",
    "central_apnea": rf"^(?=.*({_APNEA})).*([cz]entr|\b(c|cn|cen)\b)|^(caa?|csa|central)$"
    "|clear airway",
    "mixed_apnea": rf"^(?=.*({_APNEA})).*(mi[xs]|\b(m|mx)\b)|^(ma|mixed)$",
    "apnea": rf"{_APNEA}|^ua$",
}
_COLUMNS = {
    "onset_s": ("onset", "start_s", "start", "time_s"),
    "duration_s": ("duration",),
    "type": ("event", "label", "description", "trial_type"),
    "apnea": ("label", "probability"),
}
_FLAGS = {"a": "1", "true": "1", "yes": "1", "n": "0", "false": "0", "no": "0"}


@dataclass
class Labels:
    """What scorers marked in one night: events, minutes or beats.

    None stands for what nobody scored; an empty list for a night with no event.
    """

    events: list[Reference] | None = None
    minutes: dict[int, bool] | None = None
    """By its onset in seconds, whether a minute holds apnea or hypopnea."""
    beats_s: Samples | None = None
    ignored: set[str] = field(default_factory=set)
    """Texts that name no apnea or hypopnea."""
    from_model: bool = False
    """They have probabilities, as the files of `eupnea score` do."""

    def __bool__(self) -> bool:
        return self.scores_breathing or self.beats_s is not None

    @property
    def scores_breathing(self) -> bool:
        """Whether there are events or minutes, and not only beats."""
        return self.events is not None or self.minutes is not None

    def scored_minutes(self, duration_s: float) -> dict[int, bool]:
        """The minutes as they were scored, or else as the events imply."""
        if self.minutes is not None or self.events is None:
            return self.minutes or {}
        return minutes_with_events(self.events, duration_s)


def event_type(text: str) -> str | None:
    """The type of apnea or hypopnea that a scorer's `text` names, if it names one."""
    words = " ".join(re.findall("[a-z]+", text.lower().replace("é", "e")))
    return next((name for name, pattern in _SPELLINGS.items() if re.search(pattern, words)), None)


def read_labels(stem: Path, annotated: Path | None, *, alone: bool) -> Labels:
    """A night's labels, from the files named as `stem` or else inside the recording `annotated`.

    If it is `alone` in its folder, a plain `events.csv` or `minutes.csv` there belongs to it.
    """

    def beside(name: str) -> Path | None:
        paths = [Path(f"{stem}.{name}"), Path(f"{stem}_{name}")]
        if stem.is_dir():  # a night of several files
            paths.append(stem / name)
        elif alone:
            paths.append(stem.with_name(name))
        return next((path for path in paths if path.is_file()), None)

    labels = Labels()
    for suffix in WFDB_SUFFIXES:
        if Path(f"{stem}{suffix}").is_file():
            _add_wfdb(labels, stem, suffix)
    if path := beside("events.csv"):
        labels.events = _events(labels, read_events(path))
    elif annotated and annotated.suffix.lower() in (".edf", ".bdf", ".rec"):
        marks = (Reference(m.onset_s, m.duration_s, m.type) for m in read_marks(annotated))
        labels.events = _events(labels, marks) or labels.events
    if path := beside("minutes.csv"):
        labels.minutes = dict(_csv_minutes(path))
    tables = filter(None, map(beside, ("events.csv", "minutes.csv")))
    labels.from_model = any("probability" in read_table(path)[0] for path in tables)
    return labels


def read_events(path: Path) -> list[Reference]:
    """The rows of a file with the columns `onset_s`, `duration_s` and `type`, types as spelt."""
    return [
        Reference(number(onset, path, "onset_s"), number(span or "0", path, "duration_s"), text)
        for onset, span, text in _cells(path, "onset_s", "duration_s", "type")
    ]


def _cells(path: Path, *columns: str) -> Iterator[list[str]]:
    header, rows = read_table(path)
    names = [next((n for n in (c, *_COLUMNS[c]) if n in header), "") for c in columns]
    if not all(names):
        raise RecordingError(f"{path} needs the columns {', '.join(columns)}")
    return ([row[name] for name in names] for row in rows)


def _csv_minutes(path: Path) -> Iterator[tuple[int, bool]]:
    for onset, flag in _cells(path, "onset_s", "apnea"):
        if flag:
            value = number(_FLAGS.get(flag.lower(), flag), path, "apnea")
            yield round(number(onset, path, "onset_s")), value >= 0.5


def _events(labels: Labels, marks: Iterable[Reference]) -> list[Reference]:
    events = set()
    for mark in marks:
        if kind := event_type(mark.type):
            events.add(Reference(mark.onset_s, mark.duration_s or UNTIMED_EVENT_S, kind))
        else:
            labels.ignored.add(mark.type)
    return sorted(events, key=lambda event: (event.onset_s, event.duration_s, event.type))


def _add_wfdb(labels: Labels, stem: Path, suffix: str) -> None:
    import wfdb  # it brings in pandas, which takes half a second

    try:
        marks = wfdb.rdann(str(stem.absolute()), suffix[1:])
    except Exception as error:  # wfdb has no error class of its own
        raise RecordingError(f"{stem}{suffix} is not a WFDB annotation file: {error}") from error
    if not marks.fs:
        raise RecordingError(f"{stem}{suffix} states no sample rate, and has no .hea file")
    times_s = marks.sample / marks.fs
    notes = [note.strip("\0 ") for note in marks.aux_note]
    if suffix == ".apn":  # A or N, once a minute
        labels.minutes = {
            round(t): s == "A" for t, s in zip(times_s.tolist(), marks.symbol, strict=True)
        }
    elif suffix == ".st":  # every 30 s, a sleep stage and the codes of events
        labels.minutes = {}
        for time_s, note in zip(times_s.tolist(), notes, strict=True):
            held = any(code == "X" or event_type(code) for code in note.split()[1:])
            onset_s = 60 * (round(time_s) // 60)
            labels.minutes[onset_s] = labels.minutes.get(onset_s, False) or held
    else:
        labels.events = _events(labels, _bracketed(times_s, notes)) or labels.events
        if suffix == ".atr" and (beats := np.isin(marks.symbol, BEAT_SYMBOLS)).any():
            labels.beats_s = times_s[beats]


def _bracketed(times_s: Samples, notes: list[str]) -> Iterator[Reference]:
    """Events that open with the note `(name` and close with `name)`."""
    opened: dict[str, float] = {}
    for time_s, note in zip(times_s.tolist(), notes, strict=True):
        if note.startswith("("):
            opened[note[1:]] = time_s
        elif note.endswith(")") and (onset_s := opened.pop(note[:-1], None)) is not None:
            yield Reference(onset_s, time_s - onset_s, note[:-1])
