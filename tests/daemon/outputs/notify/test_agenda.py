"""What a target is told and when, from a real alarm board, on a clock that the test turns."""

import random
from datetime import UTC, datetime, timedelta

import pytest

from eupnea.daemon.outputs.notify.agenda import MOST_ALARMS, Agenda
from eupnea.daemon.outputs.notify.wording import notification
from eupnea.messages.bodies import AlarmKind, Priority
from eupnea.messages.envelope import Message, MessageBuilder
from eupnea.monitor.alarms.board import AlarmBoard
from eupnea.monitor.alarms.watch import Condition

LOW, MEDIUM, HIGH = Priority
START = datetime(2026, 3, 1, 3, 0).astimezone()


class Night:
    def __init__(self, lowest=MEDIUM, after_s=0, beds=("cot",)):
        self.now_s, self.is_up, self.sent, self.owed = 0, True, [], {}
        self._target = lowest, after_s
        self.boards = {bed: AlarmBoard(f"{bed}-") for bed in beds}
        self.conditions = {bed: {} for bed in beds}
        self._start("first")

    def _start(self, run):
        self.agenda = Agenda("notify 1", *self._target, run, lambda m: self.owed.pop(m.key))
        self._builders = {bed: MessageBuilder(bed, run) for bed in self.boards}

    @property
    def now(self):
        return (START + timedelta(seconds=self.now_s)).astimezone(UTC)

    def restart(self):
        self._start(f"run at {self.now_s}")
        for message in list(self.owed.values()):
            self.agenda.take(message, self.now_s, self.now)
        assert not self.agenda.due(self.now_s), "it must wait for what the new run takes over"
        for bed, board in self.boards.items():
            for alert in *board.active.values(), *board.latched.values():
                times = {key: getattr(alert, key) - self.now_s for key in ("onset_s", "elapsed_s")}
                self._publish(bed, [alert.model_copy(update=times)])

    def _publish(self, bed, alerts):
        for alert in alerts:
            message = self._builders[bed].stamp(alert, self.now)
            self.owed[message.key] = message
            self.agenda.take(message, self.now_s, self.now)

    def set(self, priority, bed="cot", kind="apnea", sensor=None):
        self.conditions[bed].pop(kind, None)
        if priority:
            condition = Condition(AlarmKind(kind), priority, self.now_s, "SpO2 fell to 71", sensor)
            self.conditions[bed][kind] = condition

    def acknowledge(self, bed="cot"):
        self._publish(bed, self.boards[bed].acknowledge(self.now_s))

    def run(self, duration_s):
        """Gives the time and priority of each notification."""
        before = len(self.sent)
        for _ in range(duration_s):
            for bed, board in self.boards.items():
                self._publish(bed, board.update(self.now_s, self.conditions[bed]))
                status = {"bed": bed, "paused_s": board.paused_s(self.now_s)}
                self.agenda.take(Message(f"eupnea/{bed}/status", status), self.now_s, self.now)
            if self.is_up and (alarms := self.agenda.due(self.now_s)):
                self.last = notification(alarms, self.now)
                self.sent.append((self.now_s, self.last.priority))
                self.agenda.note_told(alarms, self.now_s)
            self.now_s += 1
        return self.sent[before:]


def test_an_alarm_is_sent_as_it_rises_and_repeats_until_acknowledged_and_again_at_the_reminder():
    night = Night()
    night.set(LOW)
    assert night.run(10) == []
    night.set(MEDIUM)
    assert night.run(10) == [(10, MEDIUM)]
    assert night.last.body == "cot: No breathing (medium), since 03:00."
    night.set(HIGH)
    assert night.run(70) == [(20, HIGH), (50, HIGH), (80, HIGH)]
    night.acknowledge()
    assert night.run(121) == [(210, HIGH)]
    assert night.last.body == "cot: No breathing (high), since 03:00."


def test_a_high_alarm_that_ended_unseen_repeats_all_night_and_says_that_it_has_ended():
    night = Night()
    night.set(HIGH)
    night.run(5)
    night.set(None)
    times_s = [time_s for time_s, priority in night.run(1000) if priority is HIGH]
    assert times_s == [*range(30, 601, 30), 720, 840, 960]
    assert "has ended, but nobody has acknowledged" in night.last.body
    night.acknowledge()
    assert (night.run(500), night.owed) == ([], {})


def test_a_blind_monitor_is_repeated_and_a_low_alarm_is_sent_once():
    night = Night(LOW)
    night.set(LOW)
    assert night.run(700) == [(0, LOW)]
    night.set(None)
    night.set(MEDIUM, kind="sensor_lost", sensor="cannula")
    assert night.run(700) == [(700, MEDIUM), (1000, MEDIUM), (1300, MEDIUM)]
    assert night.last.body == "cot: Sensor lost, cannula (medium), since 03:11."


def test_a_pause_holds_repeats_until_it_ends_and_standby_ends_them():
    night = Night()
    night.set(HIGH)
    night.run(5)
    night.boards["cot"].pause(5, 100)
    assert night.run(110) == [(105, HIGH)]
    night._publish("cot", night.boards["cot"].end_all_but_faults(night.now_s))
    night.set(None)
    assert night.run(300) == []


@pytest.mark.parametrize(
    ("priority", "step", "expected"),
    [
        (HIGH, Night.acknowledge, []),
        (MEDIUM, lambda night: night.set(None), []),
        (HIGH, lambda night: night.set(None), [(60, HIGH)]),
        (MEDIUM, lambda night: night.set(HIGH), [(60, HIGH)]),
        (HIGH, lambda night: night.boards["cot"].pause(40, 120), [(60, HIGH)]),
        (HIGH, Night.restart, [(60, HIGH)]),
    ],
    ids=["acknowledged", "ended", "latched", "escalated", "paused", "restarted"],
)
def test_a_second_target_hears_only_of_what_nobody_answered(priority, step, expected):
    night = Night(after_s=60)
    night.set(priority)
    assert night.run(40) == []
    step(night)
    assert night.run(45) == expected
    assert night.owed == {}


def test_a_reminder_gives_the_first_person_their_time_again():
    night = Night(after_s=60)
    night.set(HIGH)
    night.run(10)
    night.acknowledge()
    assert night.run(200) == [(190, HIGH)]


@pytest.mark.parametrize("restarts", [0, 2])
def test_a_backlog_is_one_quiet_summary(restarts):
    night = Night()
    night.is_up = False
    for _ in range(30):
        night.set(MEDIUM)
        night.run(20)
        night.set(None)
        night.run(40)
    for _ in range(restarts):
        night.restart()
        night.run(1)
    night.is_up = True
    assert [priority for _, priority in night.run(600)] == [LOW]
    assert night.last.title == "eupnea: earlier alarms"
    assert (
        night.last.body
        == "cot: No breathing (medium, 30 times), earlier, from 03:00. It has ended."
    )
    night.restart()
    assert (night.run(5), night.owed) == ([], {})


def test_a_target_that_stays_down_costs_bounded_memory():
    night = Night()
    night.is_up = False
    for _ in range(MOST_ALARMS + 50):
        for priority in MEDIUM, None:
            night.set(priority)
            night.run(1)
    assert len(night.owed) == 2 * MOST_ALARMS


def test_many_beds_share_a_message_in_which_present_and_new_danger_come_first():
    beds = [f"bed-{number}" for number in range(40)]
    night = Night(beds=beds)
    for bed in beds[:-1]:
        night.set(HIGH, bed)
    assert night.run(10) == [(0, HIGH)]
    night.set(HIGH, "bed-39")
    assert night.run(35) == [(10, HIGH), (40, HIGH)]
    for bed in beds:
        night.set(None, bed)
    night.set(MEDIUM, "bed-7", "low_spo2")
    assert night.run(1) == [(45, HIGH)]
    live, latched = night.last.body.splitlines()
    assert live == "bed-7: Low oxygen (medium), since 03:00."
    assert latched.startswith("bed-0, bed-1, bed-2, bed-3, bed-4 and 35 more: No breathing (high)")


def test_a_target_hears_of_another_ones_fault_only_while_it_lasts_and_never_of_its_own():
    night = Night()
    night.set(MEDIUM, kind="system_fault", sensor="notify 1")
    assert night.run(5) == []
    for is_up, expected in (False, []), (True, [(17, MEDIUM)]):
        night.set(None, kind="system_fault")
        night.run(1)
        night.is_up = is_up
        night.set(MEDIUM, kind="system_fault", sensor="notify 2")
        sent = night.run(5)
        night.set(None, kind="system_fault")
        night.is_up = True
        assert sent + night.run(5) == expected


@pytest.mark.parametrize("seed", range(10))
def test_whatever_happens_an_unanswered_high_alarm_is_sent_and_nothing_else_is_urgent(seed):
    dice, night = random.Random(seed), Night(beds=["a", "b"])
    for _ in range(150):
        bed = dice.choice("ab")
        match dice.randrange(6):
            case 0:
                night.acknowledge(bed)
            case 1:
                night.restart()
            case 2:
                night.is_up = not night.is_up
            case _:
                night.set(dice.choice([None, *Priority]), bed, dice.choice(["apnea", "low_spo2"]))
        for _ in range(dice.choice([1, 5, 150])):
            sent = night.run(1)
            sounding = {board.sounding(night.now_s) for board in night.boards.values()}
            loudest = next((p for p in (HIGH, MEDIUM) if p in sounding), LOW)
            assert [priority for _, priority in sent] in ([], [loudest])
            if night.is_up and loudest is HIGH:
                assert night.sent[-1][1] is HIGH
                assert night.now_s - night.sent[-1][0] <= 120
    night.is_up = True
    night.run(1)
    assert night.owed == {}
