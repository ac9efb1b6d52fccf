"""The result of one of `eupnea doctor`'s checks."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    """What one check found about one subject, and how to fix it if something is wrong."""

    level: Literal["ok", "warning", "problem"]
    """With a warning the bed is still monitored as configured."""
    check: str
    subject: str
    message: str
    fix: str | None = None
