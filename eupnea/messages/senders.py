"""Where a command came from."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

Via = Literal["page", "http", "mqtt", "zeromq", "command_line"]


class Sender(BaseModel):
    """Who gave a command. It is a record, not a proof: whoever may command can give any name."""

    model_config = ConfigDict(
        frozen=True, use_attribute_docstrings=True, json_schema_serialization_defaults_required=True
    )

    via: Via | None = None
    """Where it was given. `http` is a program, and `page` a browser."""
    name: str | None = Field(None, max_length=60)
    """As the sender gave it."""
    address: str | None = Field(None, max_length=60)
    """The IP address of the browser or the program, over HTTP."""

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, values: Any) -> Any:
        return {"name": values} if isinstance(values, str) else values

    @field_validator("name", "address")
    @classmethod
    def _one_line(cls, text: str | None) -> str | None:
        return "".join(c if c.isprintable() else " " for c in text or "").strip() or None

    def __str__(self) -> str:
        return ", ".join(filter(None, (self.name, self.via, self.address))) or "someone"
