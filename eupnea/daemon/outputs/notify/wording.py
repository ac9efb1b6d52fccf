"""Puts any number of alarms into one short notification."""

from collections.abc import Sequence
from datetime import datetime

from eupnea.daemon.outputs.notify.agenda import Alarm, Phase
from eupnea.daemon.outputs.notify.target import Notification
from eupnea.messages.bodies import Priority
from eupnea.messages.kinds import AlarmKind, title_of

MOST_LINES = 6
MOST_BEDS_A_LINE = 5

STANDING = {
    Phase.LIVE: "since {time}",
    Phase.LATCHED: "from {time}. It has ended, but nobody has acknowledged it",
    Phase.ACKNOWLEDGED: "earlier, from {time}. It was acknowledged",
    Phase.ENDED: "earlier, from {time}. It has ended",
}


def notification(alarms: Sequence[Alarm], now: datetime) -> Notification:
    """One line for each sort of alarm, present danger first. Past ones make nothing urgent."""
    groups: dict[object, list[Alarm]] = {}
    for alarm in sorted(alarms, key=_order):
        groups.setdefault((alarm.phase, alarm.priority, _name(alarm)), []).append(alarm)
    listed = list(groups.values())
    lines = [_line(group, now) for group in listed[:MOST_LINES]]
    if unlisted := sum(map(len, listed[MOST_LINES:])):
        lines.append(f"And {unlisted} more.")
    first = listed[0][0]
    titles = {Phase.LIVE: f"{first.priority} alarm", Phase.LATCHED: "a high alarm has ended unseen"}
    title = f"eupnea: {titles.get(first.phase, 'earlier alarms')}"
    waiting = (alarm.priority for alarm in alarms if alarm.phase.is_open)
    priority = max(waiting, key=lambda priority: priority.rank, default=Priority.LOW)
    return Notification(title, "\n".join(lines), priority)


def _order(alarm: Alarm) -> tuple[bool, ...]:
    """Open before past, sounding before low, live before latched; then high, then new, first."""
    phase, priority = alarm.phase, alarm.priority
    return (
        not phase.is_open,
        priority is Priority.LOW,
        phase is Phase.LATCHED,
        priority is Priority.MEDIUM,
        not alarm.is_news,
    )


def _name(alarm: Alarm) -> str:
    """The alarm's title. Its `message` stays at home, since that holds readings and paths."""
    body = alarm.alert.body
    title = title_of(body["kind"], body.get("cause"))
    is_technical = AlarmKind(body["kind"]).is_technical
    return f"{title}, {body['sensor']}" if is_technical and body["sensor"] else title


def _line(group: list[Alarm], now: datetime) -> str:
    first, beds = group[0], list(dict.fromkeys(alarm.bed for alarm in group))
    names = ", ".join(beds[:MOST_BEDS_A_LINE])
    if len(beds) > MOST_BEDS_A_LINE:
        names += f" and {len(beds) - MOST_BEDS_A_LINE} more"
    onset = min(alarm.onset for alarm in group).astimezone()
    is_today = onset.date() == now.astimezone().date()
    time = onset.strftime("%H:%M" if is_today else "%H:%M on %d %b")
    count = f", {len(group)} times" if len(group) > len(beds) else ""
    standing = STANDING[first.phase].format(time=time)
    return f"{names}: {_name(first)} ({first.priority}{count}), {standing}."
