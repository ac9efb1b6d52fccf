"""One night's work, wherever it runs, and the fingerprint of all that its results depend on."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from eupnea.config.profiles import find_hypopnea_rule, find_profile
from eupnea.errors import EupneaError
from eupnea.models import SHIPPED_DIR, load_model
from eupnea.monitor.model_set import checked_model
from eupnea.recordings import ReadOptions
from eupnea.screening.cohort.inputs import NightInput
from eupnea.screening.files import write_night
from eupnea.screening.night import score
from eupnea.screening.position import parse_hint
from eupnea.signals import parse_kind


@dataclass(frozen=True, kw_only=True)
class Options:
    """How every night is scored and written: as for `score` and `write_night`."""

    profile: str | None = None
    channels: Mapping[str, str] = field(default_factory=dict)
    model: Path | None = None
    hypopnea_rule: int | None = None
    rate_hz: float | None = None
    date_order: str | None = None
    time_unit: str | None = None
    features: bool = False
    report: bool = True
    identify: bool = False
    position: str | None = None

    def checked(self) -> "Options":
        """A copy with the model's path absolute. Raises once for what would fail every night."""
        ReadOptions(self.rate_hz, self.date_order, self.time_unit)
        if self.hypopnea_rule is not None:
            find_hypopnea_rule(self.hypopnea_rule)
        if self.profile is not None:
            find_profile(self.profile)
        parse_hint(self.position)
        for kind in self.channels:
            parse_kind(kind)
        if self.model is not None:
            checked_model(load_model(self.model))
        return replace(self, model=self.model and Path(self.model).absolute())


@dataclass(frozen=True)
class Failure:
    """Why a night was not scored. Unless `bad_input`, the program or the machine is at fault."""

    message: str
    bad_input: bool = False


@dataclass(frozen=True)
class Job:
    """One night to score, and how. It is pickled to reach its worker."""

    night: NightInput
    options: Options

    def run(self, folder: Path, progress: Callable[[float], None] | None = None) -> dict[str, Any]:
        """Score the night into `folder`, and return its summary."""
        if self.night.error:
            raise EupneaError(self.night.error)
        scoring = asdict(self.options)
        writing = {name: scoring.pop(name) for name in ("report", "identify")}
        night = score(
            self.night.path, with_files=self.night.with_files, progress=progress, **scoring
        )
        night.summary["warnings"] += self.night.warnings
        write_night(night, folder, features=self.options.features, **writing)
        summary: dict[str, Any] = json.loads((folder / "summary.json").read_bytes())
        return summary

    def attempt(self, folder: Path) -> Failure | None:
        """Score the night into `folder`. Returns any failure instead of raising it."""
        try:
            self.run(folder)
        except EupneaError as error:
            return Failure(str(error), bad_input=True)
        except Exception as error:  # whatever the cause, the other nights go on
            return Failure(f"scoring failed with {error!r}: score it alone to see where")
        return None

    def fingerprint(self) -> str:
        """A digest of all that the results depend on: inputs, options and release.

        It uses the files' contents, as copying changes their times and a card's clock cannot be
        trusted.
        """
        model = self.options.model
        facts = {
            "inputs": [(file.name, file_digest(file)) for file in self.night.files()],
            "warnings": self.night.warnings,
            "options": {**asdict(self.options), "model": model and file_digest(Path(model))},
            "release": release(),
        }
        return hashlib.sha256(json.dumps(facts, sort_keys=True, default=str).encode()).hexdigest()


@cache
def release() -> str:
    """The version, and a digest of the models that came with it."""
    models = "".join(map(file_digest, sorted(SHIPPED_DIR.glob("*.onnx"))))
    return f"{version('eupnea')} (models {hashlib.sha256(models.encode()).hexdigest()[:12]})"


def file_digest(path: Path) -> str:
    """The SHA-256 of a file, in hex. A pipe or a device is refused, as reading it may never end."""
    if path.exists() and not path.is_file():
        raise EupneaError(f"cannot read {path}: it is not an ordinary file")
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
