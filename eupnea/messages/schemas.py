"""JSON Schemas of the published messages, made from the types that produce them."""

import functools
import json
import sys
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from eupnea.messages.bodies import Alert, Event, Status
from eupnea.messages.senders import Sender
from eupnea.messages.streams import Features, Waveforms


class _Envelope(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    version: Literal[1] = Field(alias="schema")
    """Fields may be added within a version, but none is renamed or removed."""
    bed: str
    run: str
    """New at each start of the daemon."""
    seq: int = Field(ge=1)
    """Counts up by one within a run and topic."""
    time: datetime
    """UTC."""


class AlertMessage(Alert, _Envelope):
    """On eupnea/<bed>/alert: an alarm has changed state."""

    by: Sender | None = None
    """Who gave the acknowledgement or the standby that caused this; otherwise null."""


class EventMessage(Event, _Envelope):
    """On eupnea/<bed>/event: a respiratory event is final."""


class StatusMessage(Status, _Envelope):
    """On eupnea/<bed>/status, every second: the state of the bed."""

    alarms: list[AlertMessage]  # type: ignore[assignment]
    """The latest alert of each active alarm."""
    latched: list[AlertMessage]  # type: ignore[assignment]
    """High alarms that have ended, and that nobody has acknowledged."""


class WaveformsMessage(Waveforms, _Envelope):
    """On eupnea/<bed>/waveforms, on request and up to five times a second: the new samples."""


class FeaturesMessage(Features, _Envelope):
    """On eupnea/<bed>/features, on request: what was measured in one second."""


MESSAGE_TYPES: dict[str, type[BaseModel]] = {
    "alert": AlertMessage,
    "event": EventMessage,
    "status": StatusMessage,
    "waveforms": WaveformsMessage,
    "features": FeaturesMessage,
}


@functools.cache
def schemas() -> dict[str, dict[str, Any]]:
    """The JSON Schema of each message, under the last part of its topic."""
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return {
        kind: dialect | model.model_json_schema(mode="serialization")
        for kind, model in MESSAGE_TYPES.items()
    }


if __name__ == "__main__":
    for kind, schema in schemas().items():
        Path(sys.argv[1], f"{kind}.json").write_text(json.dumps(schema, indent=2) + "\n")
