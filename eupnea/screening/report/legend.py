"""The name and colour of each type of event and channel."""

from eupnea.monitor import EventType
from eupnea.reports import COLOURS
from eupnea.signals import Kind

GAP_COLOUR = "#e3e6ea"
PULSE_COLOUR = "#a8457e"
SPO2 = "SpO\N{SUBSCRIPT TWO}"

_EVENTS: dict[str, tuple[str, str]] = {
    EventType.OBSTRUCTIVE_APNEA: ("Obstructive apnea", COLOURS["red"]),
    EventType.CENTRAL_APNEA: ("Central apnea", COLOURS["blue"]),
    EventType.MIXED_APNEA: ("Mixed apnea", COLOURS["purple"]),
    EventType.APNEA: ("Apnea, type unknown", "#8c2d04"),
    EventType.HYPOPNEA: ("Hypopnea", COLOURS["orange"]),
    EventType.SUSPECTED_EVENT: ("Suspected event", COLOURS["red"]),
    EventType.FLOW_REDUCTION: ("Flow reduction", "#b8a05a"),
    EventType.DESATURATION: ("Desaturation", COLOURS["sky"]),
    EventType.SNORE: ("Snore", COLOURS["green"]),
    EventType.PPG_DROP: ("Pulse wave drop", COLOURS["muted"]),
}
EVENT_ORDER = [*_EVENTS, *(kind for kind in EventType if kind not in _EVENTS)]

CHANNEL_NAMES = {
    Kind.FLOW: "Airflow",
    Kind.CANNULA: "Nasal pressure",
    Kind.ECG: "ECG",
    Kind.PPG: "Pulse wave",
    Kind.SPO2: SPO2,
    Kind.PULSE: "Pulse",
    Kind.RR: "RR intervals",
    Kind.THORAX: "Chest",
    Kind.ABDOMEN: "Abdomen",
    Kind.SOUND: "Sound",
}


def event_name(kind: str) -> str:
    return _EVENTS[kind][0] if kind in _EVENTS else kind.replace("_", " ").capitalize()


def event_colour(kind: str) -> str:
    return _EVENTS[kind][1] if kind in _EVENTS else COLOURS["muted"]
