"""The settings of notifications and of the heartbeat. Their URLs are secrets."""

from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

from pydantic import (
    BeforeValidator,
    Field,
    SecretStr,
    ValidationInfo,
    field_validator,
    model_validator,
)

from eupnea.config.access import with_secret
from eupnea.config.validation import Section


class _SecretUrl(Section):
    """A table with a URL, which may be kept in a file or in an environment variable."""

    url: SecretStr
    url_file: str | None = None
    url_env: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _read_url(cls, values: Any, info: ValidationInfo) -> Any:
        if isinstance(values, dict) and "://" in str(values.get("url_file")):
            raise ValueError("url_file must be the path of a file that holds the URL")
        return with_secret(values, "url", info.context)

    @field_validator("url")
    @classmethod
    def _is_one_line(cls, url: SecretStr) -> SecretStr:
        lines = url.get_secret_value().strip().splitlines()
        if len(lines) != 1:
            raise ValueError("it must be one URL, on one line")
        return SecretStr(lines[0])


class NotifySettings(_SecretUrl):
    """A `[[notify]]` table: one phone, chat or webhook, as an Apprise URL."""

    priority: Annotated[
        Literal["low", "medium", "high"], BeforeValidator(lambda word: str(word).strip().lower())
    ] = "medium"
    """The lowest that is sent."""
    after_s: float = Field(0, ge=0, allow_inf_nan=False)
    """An alarm is sent only if nobody has acknowledged it for this long."""


class HeartbeatSettings(_SecretUrl):
    """The `[heartbeat]` table: a URL that is called each minute while detection advances."""

    @field_validator("url")
    @classmethod
    def _is_http(cls, url: SecretStr) -> SecretStr:
        text = url.get_secret_value()
        try:
            parts = urlsplit(text)
            fits = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:  # its message could quote the URL
            fits = False
        if not fits or not text.isascii() or " " in text:
            raise ValueError("it must look like https://HOST/PATH, in ASCII and without spaces")
        return url
