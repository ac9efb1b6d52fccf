"""Sends a notification to one Apprise URL, at the service's own level of urgency."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from eupnea.config.notifications import NotifySettings
from eupnea.daemon.outputs.notify.calls import NO_ANSWER, Caller, refusal
from eupnea.errors import ConfigError
from eupnea.messages.bodies import Priority

if TYPE_CHECKING:  # it takes most of a second to load, so only a target does
    from apprise import NotifyBase


class Levels(NamedTuple):
    """The key of a service's URL that sets urgency, and its value at each priority."""

    key: str
    low: str
    medium: str
    high: str


LEVELS = {
    "NotifyNtfy": Levels("priority", "default", "high", "max"),
    "NotifyPushover": Levels("priority", "normal", "high", "emergency"),
    "NotifyGotify": Levels("priority", "normal", "high", "emergency"),
    "NotifyProwl": Levels("priority", "normal", "high", "emergency"),
    "NotifyJoin": Levels("priority", "normal", "high", "emergency"),
    "NotifyPushSafer": Levels("priority", "normal", "high", "emergency"),
    "NotifyBark": Levels("level", "active", "timeSensitive", "critical"),
    "NotifyFCM": Levels("priority", "normal", "high", "max"),
    "NotifyOpsgenie": Levels("priority", "3", "2", "1"),
    "NotifyPagerDuty": Levels("severity", "info", "error", "critical"),
    "NotifyPagerTree": Levels("urgency", "low", "high", "critical"),
}
"""By Apprise's class. The type of a notification, which all services get, raises none of these."""

TYPES = {Priority.LOW: "info", Priority.MEDIUM: "warning", Priority.HIGH: "failure"}

PUSHOVER_REPEATS = {"interval": 30, "expire": 120}
"""In seconds. They expire soon, since an acknowledgement at the monitor cannot cancel them."""


@dataclass(frozen=True)
class Notification:
    """What a person is sent. Users' words go in `body`, since Apprise escapes only that."""

    title: str
    body: str
    priority: Priority


class Target:
    """The service of the `number`th `[[notify]]` table. Raises `ConfigError` for a wrong URL."""

    def __init__(self, settings: NotifySettings, number: int) -> None:
        self.settings, self.number = settings, number
        self._caller = Caller()
        _keep_urls_out_of_logs()
        try:
            services = [self.service(priority) for priority in Priority]
        except Exception:  # its words could quote the URL
            raise ConfigError(
                f"notify[{number - 1}].url: Apprise cannot use it. It must look like "
                "ntfys://HOST/TOPIC, pover://USER@TOKEN or tgram://TOKEN/CHAT; for a plain "
                "webhook, write json:// or jsons:// in place of http:// or https://"
            ) from None
        self.label = f"target {number} ({services[0].service_name})"
        """Names it without its URL."""

    async def send(self, notification: Notification) -> str | None:
        """Send `notification`. Gives the reason why that failed, free of secrets, or None."""
        return await self._caller.failure_of(partial(self._send, notification))

    def service(self, priority: Priority) -> "NotifyBase":
        """Apprise's object for one notification. A used one would pause before it sent again."""
        import apprise

        url = self.settings.url.get_secret_value()
        options = apprise.plugins.url_to_dict(url)  # type: ignore[no-untyped-call]
        name = apprise.plugins.N_MGR[options["schema"]].__name__
        # With no time limit of its own, Apprise stays in our thread.
        asset = apprise.AppriseAsset(
            app_id="eupnea", image_url_mask="", async_mode=False, service_timeout=0
        )
        options = _with_urgency(name, options, priority)
        options |= {"retry": 0, "optional": False}  # we must learn of each failure
        options.setdefault("overflow", "truncate")
        service = apprise.Apprise.instantiate(options, asset, suppress_exceptions=False)
        if service is None:
            raise ConfigError("the service is not available")
        return service

    def _send(self, notification: Notification) -> str | None:
        import apprise

        reasons = ["the service did not take it"]
        is_sent = apprise.Apprise(self.service(notification.priority)).notify(
            notification.body,
            notification.title,
            TYPES[notification.priority],
            body_format="text",  # without it, nothing is escaped
            log_callback=lambda entry, _: reasons.append(entry.message),
        )
        return None if is_sent else reasons[-1]


def targets(tables: Sequence[NotifySettings]) -> list[Target]:
    """The target of each `[[notify]]` table, numbered from 1."""
    return [Target(table, number) for number, table in enumerate(tables, 1)]


def _with_urgency(service: str, options: dict[str, Any], priority: Priority) -> dict[str, Any]:
    """A parsed URL at the level for `priority`. A level in the URL holds for medium alarms."""
    ours: dict[str, Any] = {}
    if levels := LEVELS.get(service):
        given = options.get(levels.key) if priority is Priority.MEDIUM else None
        if str(given).lower() == "urgent":  # ntfy's own word, which Apprise takes for "default"
            given = levels.high
        ours[levels.key] = given or getattr(levels, priority)
    if service == "NotifyTelegram" and priority is Priority.HIGH:
        ours["silent"] = False
    return (PUSHOVER_REPEATS if service == "NotifyPushover" else {}) | options | ours


def _keep_urls_out_of_logs() -> None:
    """Mute the libraries that log URLs. Apprise's warnings stay, reworded, to tell us the cause."""
    for name in "urllib3", "requests_oauthlib", "oauthlib":
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    logger = logging.getLogger("apprise")
    logger.setLevel(logging.WARNING)
    logger.addFilter(_reword)
    logger.propagate = False


def _reword(record: logging.LogRecord) -> bool:
    """Put the cause of a failure in our own words, or drop the record if it gives none."""
    text = record.getMessage()
    status = re.search(r"error=([1-5]\d\d)", text)
    record.msg = refusal(int(status[1])) if status else NO_ANSWER
    record.args = record.exc_info = None
    return bool(status) or "connection error" in text.lower()
