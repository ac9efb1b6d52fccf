"""The lines of a text file, however it was saved, a piece at a time."""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from eupnea.errors import RecordingError

PIECE_CHARS = 1 << 18
LONGEST_LINE_CHARS = 1 << 20
LARGEST_TEXT_BYTES = 8 * 10**9

Line = tuple[int, str]
"""A line's number, and its text."""

# Numbers read the same in every code page, so a wrong guess can only misspell a label.
_REPAIRS: dict[int, str | None] = {
    **{0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)},
    **dict.fromkeys(map(ord, "\0\x1a\ufeff\u200b\u200e\u200f")),
    0x2212: "-",
    0x201C: '"',
    0x201D: '"',
}
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*m")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")


def read_lines(path: Path) -> Iterator[list[Line]]:
    """Read the lines that are not blank, a piece at a time, each with its number."""
    if path.stat().st_size > LARGEST_TEXT_BYTES:
        raise RecordingError(f"it is over the limit for text, {LARGEST_TEXT_BYTES / 1e9:g} GB")
    with path.open("rb") as raw:
        encoding = _encoding(raw.read(4096))
    errors = "surrogateescape" if encoding == "utf-8" else "replace"
    with path.open(encoding=encoding, errors=errors) as file:
        number = 1
        while piece := file.read(PIECE_CHARS):
            piece += (rest := file.readline(LONGEST_LINE_CHARS))
            if len(rest) == LONGEST_LINE_CHARS:
                raise RecordingError(f"it has a line of over {LONGEST_LINE_CHARS} characters")
            lines = _cleaned(piece).removesuffix("\n").split("\n")
            yield [(n, line) for n, line in enumerate(lines, number) if line.strip()]
            number += len(lines)


def decoded(raw: bytes) -> str:
    """A small file's text as it was typed: unlike `read_lines`, this leaves file names whole."""
    try:
        return raw.decode(_encoding(raw[:4096])).removeprefix("\ufeff")
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def is_text(head: bytes) -> bool:
    """Whether a file that begins with `head` is text, in any encoding that is read here."""
    text = head.decode(_encoding(head), "replace").rstrip("\0")
    return bool(text) and len(_CONTROL.findall(text)) <= len(text) / 50


def _encoding(head: bytes) -> str:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = (head[first::2].count(0) / max(len(head) / 2, 1) for first in (0, 1))
    if abs(even - odd) > 0.7 and b"\n" in head:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def _cleaned(text: str) -> str:
    if not text.isascii() or "\0" in text or "\x1a" in text:
        text = unicodedata.normalize("NFKC", text.translate(_REPAIRS))
    return _COLOUR_CODE.sub("", text) if "\x1b" in text else text
