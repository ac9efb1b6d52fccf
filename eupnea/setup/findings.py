"""What a check has to say."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    level: Literal["ok", "warning", "problem"]
    """With a warning the bed is still monitored as configured."""
    check: str
    subject: str
    message: str
    fix: str | None = None
