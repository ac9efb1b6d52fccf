"""Events and their types against technicians', on the one public night with airflow and belts.

Run as `python -m benchmarks.scored`.
"""

import eupnea
from benchmarks.common import data_path, print_table
from benchmarks.simulated import Agreement
from eupnea.devices.simulator import EVENT_TYPES
from eupnea.training.data.labels import read_events

SEEN_UNTIL_S = 7900
"""The rules were looked at on this much of the night."""


def main() -> None:
    path = data_path("scored-events", "00000999.edf")
    scored, events = read_events(path.with_suffix(".events.csv")), eupnea.score(path).events
    parts = {"Seen in design": Agreement(), "Unseen": Agreement()}
    for part, seen in zip(parts.values(), (True, False), strict=True):
        part.add(
            [event for event in scored if (event.onset_s < SEEN_UNTIL_S) == seen],
            [event for event in events if (event.onset_s < SEEN_UNTIL_S) == seen],
        )
    print_table(
        ("Part", "Scored", "Reported", "Event F1", "Same type"),
        (
            (name, part.scored, part.reported, f"{part.f1:.2f}", f"{part.same_type():.2f}")
            for name, part in parts.items()
        ),
    )
    types = sum((part.types for part in parts.values()), Agreement().types)
    reported = (*EVENT_TYPES, "apnea")
    print_table(
        ("Scored, whole night", *reported),
        ((truth, *(types[truth, kind] for kind in reported)) for truth in EVENT_TYPES),
    )


if __name__ == "__main__":
    main()
