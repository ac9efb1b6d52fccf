"""The header of an EDF, EDF+ or BDF file, read leniently."""

import math
import re
from dataclasses import dataclass, field
from datetime import datetime
from typing import BinaryIO

from eupnea.errors import RecordingError
from eupnea.recordings.recording import MOST_CHANNELS

FILE_FIELDS = {
    "version": 8,
    "patient": 80,
    "recording": 80,
    "date": 8,
    "time": 8,
    "header_bytes": 8,
    "reserved": 44,
    "records": 8,
    "record_s": 8,
    "signals": 4,
}
SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical_min": 8,
    "physical_max": 8,
    "digital_min": 8,
    "digital_max": 8,
    "filtering": 80,
    "per_record": 8,
    "reserved": 32,
}
PART_BYTES = 256


@dataclass(frozen=True)
class SignalHeader:
    """What the header says of one signal."""

    label: str
    unit: str
    physical_range: tuple[float, float]
    digital_range: tuple[float, float]
    per_record: int
    offset: int
    """Samples of other signals that come before it in each record."""
    transducer: str
    filtering: str

    @property
    def is_annotations(self) -> bool:
        """Whether it holds EDF+ or BDF+ annotations instead of samples."""
        return self.label.lower().replace("_", " ").startswith(("edf annotation", "bdf annotation"))


@dataclass(frozen=True)
class EdfHeader:
    """A file's parsed header. `recording` and `patient` are its free-text fields of those names."""

    sample_bytes: int
    start: datetime | None
    discontinuous: bool
    stated_records: float
    record_s: float
    signals: list[SignalHeader]
    recording: str = field(repr=False)
    patient: str = field(repr=False)

    @property
    def size_bytes(self) -> int:
        """The length of the header, which is where the first record begins."""
        return PART_BYTES * (1 + len(self.signals))

    @property
    def record_bytes(self) -> int:
        """The length of one data record."""
        return self.sample_bytes * sum(signal.per_record for signal in self.signals)


def looks_like_edf(head: bytes) -> bool:
    """Whether a file that begins with `head` has the fixed fields of a header."""
    if b"\n" in head[:8] or head[:PART_BYTES].count(b"\n") > 2:
        return False
    marked = head[:8].rstrip(b" \0") in (b"0", b"\xffBIOSEMI")
    return marked or bool(re.match(rb"(\d\d\D\d\d\D\d\d){2}\d+ ", head[168:]))


def identity(header: EdfHeader) -> dict[str, str]:
    """Who and what the header names. EDF+ has subfields, with X for an unknown one."""
    words = header.patient.split()
    found = {"patient": header.patient}
    if len(words) >= 4 and words[1] in ("M", "F", "X"):
        found = dict(zip(("patient_code", "sex", "birth_date", "name"), words, strict=False))
        found["name"] = found["name"].replace("_", " ")
    if serial := re.search(r"SRN=(\S+)", header.recording):
        found["serial_number"] = serial[1]
    return {key: text for key, text in found.items() if text not in ("", "X")}


def read_header(file: BinaryIO) -> EdfHeader:
    """Parse the header at the start of `file`."""
    raw = file.read(PART_BYTES)
    if not raw:
        raise RecordingError("it is empty")
    (fields,) = _split(raw, FILE_FIELDS, 1)
    count, record_s = _number(fields["signals"]), _number(fields["record_s"])
    if not (count >= 1 and count.is_integer() and record_s >= 0):
        raise RecordingError("it is not an EDF or BDF file, or its header is damaged")
    if count > MOST_CHANNELS:
        raise RecordingError(f"it has {count:.0f} signals, and the limit is {MOST_CHANNELS}")
    signals: list[SignalHeader] = []
    offset = 0
    for signal in _split(file.read(PART_BYTES * int(count)), SIGNAL_FIELDS, int(count)):
        per_record = _number(signal["per_record"])
        if not (per_record >= 0 and per_record.is_integer()):
            raise RecordingError(
                f"its header is damaged: signal {signal['label']!r} has "
                f"{signal['per_record']!r} samples in a record"
            )
        signals.append(
            SignalHeader(
                signal["label"],
                signal["unit"],
                (_number(signal["physical_min"]), _number(signal["physical_max"])),
                (_number(signal["digital_min"]), _number(signal["digital_max"])),
                int(per_record),
                offset,
                signal["transducer"],
                signal["filtering"],
            )
        )
        offset += int(per_record)
    return EdfHeader(
        sample_bytes=3 if raw.startswith(b"\xff") else 2,
        start=_start(fields),
        discontinuous="DF+D" in fields["reserved"].upper(),
        stated_records=_number(fields["records"]),
        record_s=record_s,
        signals=signals,
        recording=fields["recording"],
        patient=fields["patient"],
    )


def _split(raw: bytes, widths: dict[str, int], count: int) -> list[dict[str, str]]:
    """Cut header bytes into the fields of `count` items. EDF stores them field by field."""
    if len(raw) < PART_BYTES * count:
        raise RecordingError("it is not an EDF or BDF file, or it ends inside its header")
    items: list[dict[str, str]] = [{} for _ in range(count)]
    position = 0
    for name, width in widths.items():
        for item in items:
            item[name] = _text(raw[position : position + width])
            position += width
    return items


def _text(raw: bytes) -> str:
    try:
        text = raw.decode()
    except UnicodeDecodeError:
        text = raw.decode("latin-1")
    return text.replace("\0", " ").strip()


def _number(text: str) -> float:
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return math.nan
    return number if math.isfinite(number) else math.nan


def _start(fields: dict[str, str]) -> datetime | None:
    # EDF+ repeats the date with a four-digit year, the only one there is from 2085.
    long_year = re.match(r"Startdate \d+-[A-Z]+-(\d{4})", fields["recording"], re.IGNORECASE)
    anonymous = fields["recording"].startswith("Startdate X")
    if anonymous and (fields["date"], fields["time"]) == ("01.01.85", "00.00.00"):
        return None
    try:
        day, month, *year = map(int, re.findall(r"\d+", fields["date"]))
        hour, minute, second = [*map(int, re.findall(r"\d+", fields["time"])), 0][:3]
        full_year = int(long_year[1]) if long_year else year[0]
        if full_year < 100:
            full_year += 1900 if full_year >= 85 else 2000
        return datetime(full_year, month, day, hour, minute, second)
    except (ValueError, IndexError):
        return None
