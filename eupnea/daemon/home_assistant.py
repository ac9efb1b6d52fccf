"""Describes a bed to Home Assistant, by MQTT discovery. Every entity reads the status topic."""

import hashlib
import json
import re
from typing import Any

EXPIRE_AFTER_S = 15
"""Even a broker that lost the last will cannot make an old status look current for long."""

_ALARMS = "(value_json.alarms | map(attribute='{}') | list)"
_KINDS, _PRIORITIES = _ALARMS.format("kind"), _ALARMS.format("priority")


def _vital(name: str, key: str, unit: str | None, icon: str) -> dict[str, Any]:
    unit_key = {"unit_of_measurement": unit} if unit else {}
    template = f"{{{{ value_json.vitals.{key} }}}}"
    return {
        "name": name,
        "value_template": template,
        "state_class": "measurement",
        "icon": icon,
    } | unit_key


def _problem(name: str, kinds: list[str], otherwise: str = "'OFF'") -> dict[str, Any]:
    test = " or ".join(f"'{kind}' in {_KINDS}" for kind in kinds)
    template = f"{{{{ 'ON' if {test} else {otherwise} }}}}"
    return {"name": name, "value_template": template, "device_class": "problem"}


def _off_if(known: str) -> str:
    """Without the signal, the state is unknown rather than fine."""
    return f"('OFF' if {known} else None)"


_WORST = " else ".join(f"'{p}' if '{p}' in {_PRIORITIES}" for p in ("high", "medium", "low"))
_ENTITIES: dict[tuple[str, str], dict[str, Any]] = {
    ("sensor", "breathing_rate"): _vital(
        "Breathing rate", "breathing_rate_bpm", "/min", "mdi:lungs"
    ),
    ("sensor", "spo2"): _vital("SpO2", "spo2", "%", "mdi:water-percent"),
    ("sensor", "pulse"): _vital("Pulse", "pulse_bpm", "bpm", "mdi:heart-pulse"),
    ("sensor", "priority"): {
        "name": "Alarm priority",
        "value_template": f"{{{{ {_WORST} else 'quiet' }}}}",
        "device_class": "enum",
        "options": ["quiet", "low", "medium", "high"],
    },
    ("binary_sensor", "apnea"): _problem(
        "Apnea", ["apnea", "suspected_apnea"], _off_if("value_json.monitoring")
    ),
    ("binary_sensor", "low_spo2"): _problem(
        "Low SpO2", ["low_spo2"], _off_if("value_json.vitals.spo2 is not none")
    ),
    ("binary_sensor", "pulse_alarm"): _problem(
        "Pulse alarm",
        ["bradycardia", "tachycardia"],
        _off_if("value_json.vitals.pulse_bpm is not none"),
    ),
    ("binary_sensor", "equipment"): _problem(
        "Equipment", ["sensor_lost", "poor_signal", "system_fault"]
    ),
    ("button", "ack"): {"name": "Acknowledge alarms", "icon": "mdi:bell-check"},
    ("button", "pause"): {"name": "Pause sound", "icon": "mdi:bell-sleep"},
}


def discovery(bed: str, prefix: str) -> dict[str, str]:
    """The payloads to retain, by topic."""
    device = f"eupnea_{_safe_id(bed)}"
    payloads = {}
    for (component, key), entity in _ENTITIES.items():
        topics: dict[str, Any] = (
            {"command_topic": f"eupnea/{bed}/{key}"}
            if component == "button"
            else {"state_topic": f"eupnea/{bed}/status", "expire_after": EXPIRE_AFTER_S}
        )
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
    """Names that differ stay different, though ids allow fewer characters."""
    safe = re.sub(r"[^A-Za-z0-9-]", "-", bed)
    return safe if safe == bed else f"{safe}-{hashlib.sha256(bed.encode()).hexdigest()[:6]}"
