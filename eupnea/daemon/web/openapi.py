"""The OpenAPI description of the routes that programs may rely on."""

import functools
from collections.abc import Collection
from datetime import date, datetime
from typing import Any, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, TypeAdapter

from eupnea.messages.bodies import AlarmState, Priority, Vitals
from eupnea.messages.commands import Acknowledge, Pause, Standby
from eupnea.messages.envelope import SCHEMA_VERSION
from eupnea.messages.schemas import (
    MESSAGE_TYPES,
    AlertMessage,
    EventMessage,
    FeaturesMessage,
    StatusMessage,
    WaveformsMessage,
)
from eupnea.messages.senders import Sender


class _Reply(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


class Refusal(_Reply):
    """Why a request was refused."""

    error: str


class Health(_Reply):
    """Whether every bed's processing advances."""

    status: Literal["ok", "failing"]
    stalled_beds: int


class ShownAlarm(_Reply):
    """An alarm, as the pages show it."""

    id: str
    kind: str
    state: AlarmState
    priority: Priority
    onset_s: float
    message: str
    title: str
    technical: bool


class BedView(_Reply):
    """A bed's present state. One that is not online keeps its alarms, but has no vitals."""

    bed: str
    online: bool
    standby: bool
    sounding: Priority | None
    alarms: list[ShownAlarm]
    latched: list[ShownAlarm]
    vitals: Vitals | None = None
    monitoring: bool = False


class Done(_Reply):
    """What a command did."""

    alerts: list[AlertMessage]
    status: StatusMessage
    skipped: list[str] = []
    """The ids in `shown` that had ended or got worse, and were left alone."""


class Sent(_Reply):
    """A ward has passed the command on."""

    sent: bool


class CommandRecord(_Reply):
    """A command that was carried out, with its arguments."""

    bed: str
    time: datetime
    command: Literal["ack", "pause", "standby"]
    by: Sender


class _Page(_Reply):
    more: bool
    next: int
    """Give it as `after` for what follows this page, now or later."""


class AlertPage(_Page):
    """Alerts, oldest first."""

    messages: list[AlertMessage]


class EventPage(_Page):
    """Events, oldest first."""

    messages: list[EventMessage]


class CommandPage(_Page):
    """Commands, oldest first."""

    messages: list[CommandRecord]


class NightEntry(_Reply):
    """One night, from noon to noon."""

    date: date
    """Of its evening."""
    recordings: list[str]
    """The names of its files, oldest first. A restart begins a new one."""
    summary: dict[str, Any] | None
    """As in the `summary.json` of `eupnea score`."""
    error: str | None
    """Why it cannot be scored."""
    pending: bool
    """It has yet to be scored: ask again."""


class StreamFrame(_Reply):
    """One text frame of the WebSocket."""

    topic: str
    body: AlertMessage | EventMessage | StatusMessage | WaveformsMessage | FeaturesMessage


class Route(NamedTuple):
    """A supported route. One with a `body` is a POST. A `reply` of None is plain text."""

    summary: str
    reply: Any
    query: tuple[str, ...] = ()
    body: type[BaseModel] | None = None


_BED, _PAGING = "/api/beds/{bed}", ("since", "until", "after", "limit")
ROUTES = {
    "/api/beds": Route("Each bed's present state", list[BedView]),
    f"{_BED}/ack": Route("Acknowledge alarms", Done | Sent, body=Acknowledge),
    f"{_BED}/pause": Route("Pause the sound", Done | Sent, body=Pause),
    f"{_BED}/standby": Route("Start or end a standby", Done | Sent, body=Standby),
    f"{_BED}/alerts": Route("Past alerts", AlertPage, _PAGING),
    f"{_BED}/events": Route("Past respiratory events", EventPage, _PAGING),
    f"{_BED}/commands": Route("Past acknowledgements, pauses and standbys", CommandPage, _PAGING),
    f"{_BED}/nights": Route("Each night's summary, newest first", list[NightEntry], ("summaries",)),
    "/api/stream": Route("A WebSocket of the messages", StreamFrame, ("bed", "topics", "token")),
    "/healthz": Route("Whether detection advances", Health),
    "/metrics": Route("Prometheus metrics", None),
    "/schemas/{kind}.json": Route("The JSON Schema of a message", dict[str, Any]),
    "/openapi.json": Route("This description", dict[str, Any]),
}
_TEXT, _TIME = {"type": "string"}, {"type": "string", "format": "date-time"}
_PARAMETERS: dict[str, tuple[str, dict[str, Any]]] = {
    "bed": ("A bed's name", _TEXT),
    "kind": ("The last part of a topic", _TEXT | {"enum": list(MESSAGE_TYPES)}),
    "since": ("The earliest time", _TIME),
    "until": ("The first time that is too late", _TIME),
    "after": ("The `next` of the page before", {"type": "integer", "minimum": 0}),
    "limit": ("The most on a page", {"type": "integer", "minimum": 1, "maximum": 500}),
    "summaries": ("With false, no night is scored for this request", {"type": "boolean"}),
    "topics": (f"Any of {', '.join(MESSAGE_TYPES)}, with commas; else the first three", _TEXT),
    "token": ("For a browser, whose WebSocket can set no header", _TEXT),
}


def describe(served: Collection[str], *, needs_token: bool) -> dict[str, Any]:
    """The OpenAPI document of those `ROUTES` whose paths are `served`."""
    schemas, components = _schemas()
    return {
        "openapi": "3.1.0",
        "info": {"title": "eupnea", "version": str(SCHEMA_VERSION)},
        "paths": {
            path: {"post" if route.body else "get": _operation(path, route, schemas)}
            for path, route in ROUTES.items()
            if path in served
        },
        "security": [{"token": []}] if needs_token else [],
        "components": {
            "schemas": components,
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


@functools.cache
def _schemas() -> tuple[dict[Any, Any], dict[str, Any]]:
    """The JSON Schema of each type in `ROUTES`, and the definitions that those refer to."""
    replies = dict.fromkeys([Refusal, *(route.reply for route in ROUTES.values() if route.reply)])
    bodies = [route.body for route in ROUTES.values() if route.body]
    schemas, shared = TypeAdapter.json_schemas(
        [
            *((type_, "serialization", TypeAdapter(type_)) for type_ in replies),
            *((type_, "validation", TypeAdapter(type_)) for type_ in bodies),
        ],
        ref_template="#/components/schemas/{model}",
    )
    return {type_: schema for (type_, _), schema in schemas.items()}, shared["$defs"]


def _operation(path: str, route: Route, schemas: dict[Any, Any]) -> dict[str, Any]:
    def content(type_: object) -> dict[str, Any]:
        if type_ is None:
            return {"content": {"text/plain": {"schema": _TEXT}}}
        return {"content": {"application/json": {"schema": schemas[type_]}}}

    places = {name: "path" for name in _PARAMETERS if f"{{{name}}}" in path}
    places |= dict.fromkeys(route.query, "query")
    success = "101" if route.reply is StreamFrame else "200"
    responses = {success: {"description": route.summary} | content(route.reply)}
    operation: dict[str, Any] = {
        "summary": route.summary,
        "parameters": [
            {"name": name, "in": place, "required": place == "path"}
            | dict(zip(("description", "schema"), _PARAMETERS[name], strict=True))
            for name, place in places.items()
        ],
        "responses": responses,
    }
    if route.reply is Health:
        responses["503"] = {"description": "It does not"} | content(Health)
        operation["security"] = []
    elif path.startswith("/api/"):
        responses["403"] = {"description": "The host or the origin is not allowed"} | content(None)
        responses["default"] = {"description": "Refused"} | content(Refusal)
    if route.body:
        operation["requestBody"] = content(route.body)
    return operation
