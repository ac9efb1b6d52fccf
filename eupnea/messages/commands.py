"""What a daemon can be asked, over any transport."""

import json
from datetime import UTC, datetime
from typing import Annotated, Literal, Self

from pydantic import (
    AwareDatetime,
    BaseModel,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
    model_validator,
)

from eupnea.errors import EupneaError
from eupnea.messages.envelope import iso_time
from eupnea.messages.kinds import LONGEST_PAUSE_S
from eupnea.messages.senders import Sender, Via

LONGEST_REQUEST = 4096
"""In bytes, on every transport."""

LONGEST_ECHO = 200
"""How many characters of a refusal are logged or sent back: it may quote the request."""

ARGUMENTS = {"ack": "id", "pause": "duration_s", "standby": "on"}
"""Each command, and the argument that a payload in plain text stands for."""


class _Request(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)

    bed: str | None = None
    """May be left out where the daemon has one bed."""


class _Command(_Request):
    by: Sender | None = Field(None, exclude_if=lambda by: by is None)
    """Who gives it. A plain text is taken as a name."""

    def sent(self, via: Via, address: str | None = None) -> Self:
        """The command as having come `via` a transport, unless it says where it began.

        With the `address` of an HTTP client, it began there, whatever it says.
        """
        by = self.by or Sender()
        if address or not by.via:
            by = Sender(via=via, name=by.name, address=address and address[:60])
        return self.model_copy(update={"by": by})


class Acknowledge(_Command):
    """Silences alarms until they get worse, or until their reminder."""

    command: Literal["ack"] = "ack"
    id: str | None = None
    """One alarm. Without this and `shown`: every alarm of the bed."""
    shown: dict[str, Literal["low", "medium", "high"]] | None = Field(
        None, exclude_if=lambda shown: shown is None
    )
    """Exactly these alarms, by id, and each only if it still has this priority."""

    @model_validator(mode="after")
    def _is_unambiguous(self) -> Self:
        if self.id is not None and self.shown is not None:
            raise ValueError("give only one of id and shown")
        return self


class Pause(_Command):
    """Silences a bed's sound for `duration_s`; 0 ends a pause."""

    command: Literal["pause"] = "pause"
    duration_s: float = Field(LONGEST_PAUSE_S, ge=0, le=LONGEST_PAUSE_S)


class Standby(_Command):
    """Starts or ends a standby, in which nobody is monitored."""

    command: Literal["standby"] = "standby"
    on: bool = True


class Missed(_Request):
    """Asks for what followed message `seq` of `run` on a topic, in later runs too."""

    command: Literal["missed"] = "missed"
    topic: Literal["alert", "event"] = "alert"
    run: str | None = None
    seq: int = Field(0, ge=0, lt=2**63)
    since: AwareDatetime | None = Field(
        None, ge=datetime(1970, 1, 1, tzinfo=UTC), lt=datetime(9999, 1, 1, tzinfo=UTC)
    )

    @property
    def since_text(self) -> str:
        """`since` as messages write their time, or empty if it was left out."""
        return iso_time(self.since) if self.since else ""


Command = Acknowledge | Pause | Standby
_REQUEST: TypeAdapter[Command | Missed] = TypeAdapter(
    Annotated[Command | Missed, Field(discriminator="command")]
)


def parse_request(text: bytes | str) -> Command | Missed:
    """The request in a JSON `text`. A bad one raises `EupneaError` with a short reason."""
    _check_size(text)
    try:
        return _REQUEST.validate_json(text)
    except ValidationError as error:
        problem = error.errors()[0]
        words = ": ".join((*map(str, problem["loc"]), problem["msg"]))
        raise EupneaError(brief(words)) from None


def from_text(bed: str, verb: str, payload: bytes) -> Command:
    """The command in an MQTT or HTTP payload, whose topic or route gave `bed` and `verb`.

    The payload is empty, the PRESS of a Home Assistant button, the one argument, or the arguments
    in JSON.
    """
    _check_size(payload)
    text = payload.decode(errors="replace").strip()
    try:
        arguments = json.loads(text) if text.startswith("{") else {}
    except (ValueError, RecursionError):
        raise EupneaError("its JSON is malformed") from None
    if text not in ("", "PRESS") and not text.startswith("{"):
        arguments = {ARGUMENTS[verb]: text}
    command = parse_request(json.dumps(arguments | {"command": verb, "bed": bed}))
    assert not isinstance(command, Missed)
    return command


def brief(refusal: str) -> str:
    """`refusal` as one short printable line, whatever request it quotes. The middle is cut."""
    half = LONGEST_ECHO // 2
    if len(refusal) > LONGEST_ECHO:
        refusal = f"{refusal[:half]}...{refusal[-half:]}"
    return "".join(c if c.isprintable() else "?" for c in refusal)


def _check_size(request: bytes | str) -> None:
    if len(request) > LONGEST_REQUEST:
        raise EupneaError(f"a request has at most {LONGEST_REQUEST} bytes, not {len(request)}")
