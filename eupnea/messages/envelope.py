"""The envelope that every published body has."""

import json
from collections import Counter
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from eupnea.messages.bodies import Alert, Output, Status

SCHEMA_VERSION = 1


@dataclass(frozen=True)
class Message:
    topic: str
    body: dict[str, Any]

    @property
    def kind(self) -> str:
        """`alert`, `event` or `status`."""
        return self.topic.rpartition("/")[2]

    @property
    def key(self) -> tuple[str, str, str, int]:
        """What no other message has: run, bed, kind and seq."""
        return self.body["run"], self.body["bed"], self.kind, self.body["seq"]

    def to_json(self) -> str:
        return json.dumps(self.body, allow_nan=False)


def iso_time(time: datetime) -> str:
    return time.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


class MessageBuilder:
    """Turns one bed's outputs into numbered messages."""

    def __init__(self, bed: str, run: str) -> None:
        self._bed = bed
        self._run = run
        self._sent: Counter[str] = Counter()
        self._latest_alerts: dict[str, dict[str, Any]] = {}

    def stamp(self, output: Output, time: datetime) -> Message:
        kind = type(output).__name__.lower()
        self._sent[kind] += 1
        body = {
            "schema": SCHEMA_VERSION,
            "bed": self._bed,
            "run": self._run,
            "seq": self._sent[kind],
            "time": iso_time(time),
            **output.model_dump(mode="json"),
        }
        if isinstance(output, Alert):
            self._latest_alerts[output.id] = body
        elif isinstance(output, Status):
            sent = self._latest_alerts
            self._latest_alerts = {a.id: sent[a.id] for a in output.alarms + output.latched}
            # An alarm's words may have changed since its last alert.
            body["alarms"] = [sent[alarm["id"]] | alarm for alarm in body["alarms"]]
            body["latched"] = [sent[alert.id] for alert in output.latched]
        return Message(f"eupnea/{self._bed}/{kind}", body)
