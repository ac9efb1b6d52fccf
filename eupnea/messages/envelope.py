"""Messages: a topic, and a body in the envelope that says where and when it was made."""

import json
from collections import Counter
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # the bodies load numpy, which `eupnea ack` has no time for
    from eupnea.messages.bodies import Output
    from eupnea.messages.senders import Sender

SCHEMA_VERSION = 1


@dataclass(frozen=True)
class Message:
    """A published body, as JSON values, under its topic `eupnea/<bed>/<kind>`."""

    topic: str
    body: dict[str, Any]

    @property
    def kind(self) -> str:
        """`alert`, `event` or `status`; on request also `waveforms` or `features`."""
        return self.topic.rpartition("/")[2]

    @property
    def key(self) -> tuple[str, str, str, int]:
        """The message's unique identity: run, bed, kind and seq."""
        return self.body["run"], self.body["bed"], self.kind, self.body["seq"]

    def to_json(self) -> str:
        """The body as strict JSON, as it is sent and stored."""
        return json.dumps(self.body, allow_nan=False)


def iso_time(time: datetime) -> str:
    """`time` in ISO 8601, in UTC and to the millisecond, so that the texts sort by time."""
    return time.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


class MessageBuilder:
    """Turns one bed's outputs into numbered messages."""

    def __init__(self, bed: str, run: str) -> None:
        self._bed = bed
        self._run = run
        self._sent: Counter[str] = Counter()
        self._latest_alerts: dict[str, dict[str, Any]] = {}

    def stamp(self, output: "Output", time: datetime, by: "Sender | None" = None) -> Message:
        """`output` as the next message of its topic, sent at the wall-clock `time`.

        `by` gave the command that caused an alert. A status lists each alarm in the envelope of
        its latest alert, which must have passed through here.
        """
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
        if kind == "alert":
            body["by"] = by and by.model_dump()
            self._latest_alerts[body["id"]] = body
        elif kind == "status":
            sent = self._latest_alerts
            self._latest_alerts = {a["id"]: sent[a["id"]] for a in body["alarms"] + body["latched"]}
            # An alarm's words may have changed since its last alert.
            body["alarms"] = [sent[alarm["id"]] | alarm for alarm in body["alarms"]]
            body["latched"] = [sent[alarm["id"]] for alarm in body["latched"]]
        return Message(f"eupnea/{self._bed}/{kind}", body)
