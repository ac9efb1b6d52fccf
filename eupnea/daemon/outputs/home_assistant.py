"""Describes a bed to Home Assistant, by MQTT discovery. Every entity reads the status topic."""

import hashlib
import json
import re
from typing import Any

from eupnea.messages.kinds import AlarmKind, Cause, title_of
from eupnea.signals import Position

EXPIRE_AFTER_S = 15
"""How long a status counts as current, in case the broker has lost the last will."""

_KINDS = "(value_json.alarms | map(attribute='kind') | list)"
_PRIORITIES = "((value_json.alarms + value_json.latched) | map(attribute='priority') | list)"
_TECHNICAL = [kind.value for kind in AlarmKind if kind.is_technical]


def _vital(name: str, key: str, unit: str | None, icon: str) -> dict[str, Any]:
    unit_key = {"unit_of_measurement": unit} if unit else {}
    template = f"{{{{ None if value_json.standby else value_json.vitals.{key} }}}}"
    return {
        "name": name,
        "value_template": template,
        "state_class": "measurement",
        "icon": icon,
    } | unit_key


def _problem(name: str, kinds: list[str], measured: str = "true") -> dict[str, Any]:
    """A binary sensor that is on during any alarm of `kinds`.

    On standby, or unless the template `measured` is true, it is unknown rather than fine.
    """
    test = " or ".join(f"'{kind}' in {_KINDS}" for kind in kinds)
    template = (
        f"{{{{ 'ON' if {test} else 'OFF' if {measured} and not value_json.standby else None }}}}"
    )
    return {"name": name, "value_template": template, "device_class": "problem"}


def _title_template() -> str:
    """Gives the title of the worst alarm: by priority, then the patient's first.

    One that has ended unacknowledged comes after those that sound now.
    """
    titles = {f"{kind} None": title_of(kind, None) for kind in AlarmKind} | {
        f"{kind} {cause}": title
        for kind in AlarmKind
        for cause in Cause
        if (title := title_of(kind, cause)) != title_of(kind, None)
    }
    ranked = [
        f"(value_json.alarms | selectattr('priority', 'eq', '{priority}')"
        f" | {verb}attr('kind', 'in', technical) | list)"
        for priority in ("high", "medium", "low")
        for verb in ("reject", "select")
    ]
    ranked.insert(-2, "(value_json.latched | reverse | list)")
    return (
        f"{{% set titles = {json.dumps(titles, ensure_ascii=False)} %}}"
        f"{{% set technical = {json.dumps(_TECHNICAL)} %}}{{% set alarms = {' + '.join(ranked)} %}}"
        "{% if alarms %}{% set alarm = alarms[0] %}"
        "{{ titles.get(alarm.kind ~ ' ' ~ alarm.cause) or titles[alarm.kind ~ ' None'] }}"
        "{{ ' (ended)' if alarm.latched else '' }}"
        "{% else %}{{ 'Standby' if value_json.standby else 'No alarm' }}{% endif %}"
    )


_WORST = " else ".join(f"'{p}' if '{p}' in {_PRIORITIES}" for p in ("high", "medium", "low"))
_ENTITIES: dict[tuple[str, str], dict[str, Any]] = {
    ("sensor", "breathing_rate"): _vital(
        "Breathing rate", "breathing_rate_bpm", "/min", "mdi:lungs"
    ),
    ("sensor", "spo2"): _vital("SpO2", "spo2", "%", "mdi:water-percent"),
    ("sensor", "pulse"): _vital("Pulse", "pulse_bpm", "bpm", "mdi:heart-pulse"),
    ("sensor", "position"): {
        "name": "Body position",
        "value_template": "{{ None if value_json.standby else value_json.vitals.get('position') }}",
        "device_class": "enum",
        "options": [position.word for position in Position],
        "icon": "mdi:bed",
        "enabled_by_default": False,  # most beds have no sensor for it
    },
    ("sensor", "priority"): {
        "name": "Alarm priority",
        "value_template": f"{{{{ {_WORST} else 'standby' if value_json.standby else 'quiet' }}}}",
        "device_class": "enum",
        "options": ["quiet", "low", "medium", "high", "standby"],
    },
    ("sensor", "alarm"): {"name": "Alarm", "value_template": _title_template(), "icon": "mdi:bell"},
    ("binary_sensor", "apnea"): _problem(
        "Apnea", ["apnea", "suspected_apnea"], "value_json.monitoring"
    ),
    ("binary_sensor", "low_spo2"): _problem(
        "Low SpO2", ["low_spo2"], "value_json.vitals.spo2 is not none"
    ),
    ("binary_sensor", "pulse_alarm"): _problem(
        "Pulse alarm", ["bradycardia", "tachycardia"], "value_json.vitals.pulse_bpm is not none"
    ),
    ("binary_sensor", "equipment"): _problem("Equipment", _TECHNICAL),
    ("binary_sensor", "latched"): {
        "name": "Missed alarm",
        "value_template": "{{ 'ON' if value_json.latched else 'OFF' }}",
        "device_class": "problem",
    },
    ("switch", "standby"): {
        "name": "Standby",
        "value_template": "{{ 'on' if value_json.standby else 'off' }}",
        "payload_on": "on",
        "payload_off": "off",
        "icon": "mdi:pause-circle",
    },
    ("button", "ack"): {"name": "Acknowledge alarms", "icon": "mdi:bell-check"},
    ("button", "pause"): {"name": "Pause sound", "icon": "mdi:bell-sleep"},
}


def discovery(bed: str, prefix: str) -> dict[str, str]:
    """The discovery payloads of a bed's entities, to be retained, by topic."""
    device = f"eupnea_{_safe_id(bed)}"
    payloads = {}
    for (component, key), entity in _ENTITIES.items():
        topics: dict[str, Any] = {}
        if component in ("button", "switch"):
            topics["command_topic"] = f"eupnea/{bed}/{key}"
        else:
            topics["expire_after"] = EXPIRE_AFTER_S
        if component != "button":
            topics["state_topic"] = f"eupnea/{bed}/status"
        payloads[f"{prefix}/{component}/{device}_{key}/config"] = json.dumps(
            entity
            | topics
            | {
                "unique_id": f"{device}_{key}",
                "availability_topic": f"eupnea/{bed}/availability",
                "device": {"identifiers": [device], "name": f"Eupnea {bed}"},
                "origin": {"name": "eupnea"},
            }
        )
    return payloads


def _safe_id(bed: str) -> str:
    """A bed's name in the characters that ids allow. Names that differ stay different."""
    safe = re.sub(r"[^A-Za-z0-9-]", "-", bed)
    return safe if safe == bed else f"{safe}-{hashlib.sha256(bed.encode()).hexdigest()[:6]}"
