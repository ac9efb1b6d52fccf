"""The alarm board, driven at random and checked against what a bedside relies on."""

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule

from eupnea.errors import EupneaError
from eupnea.messages.kinds import ALARMS, Cause, title_of
from eupnea.monitor import AlarmKind, Priority
from eupnea.monitor.alarms.board import AlarmBoard
from eupnea.monitor.alarms.watch import Condition

KEYS = [(AlarmKind.APNEA, None), (AlarmKind.SENSOR_LOST, "flow"), (AlarmKind.SENSOR_LOST, "ecg")]


class Bedside(RuleBasedStateMachine):
    """Knows the board only through its alerts, as a subscriber does."""

    def __init__(self):
        super().__init__()
        self.board, self.now_s = AlarmBoard("0-"), 0
        self.wrong = {}
        self.latest = {}
        self.unanswered = {}  # by key: the worst priority since someone last acknowledged it
        self.quiet_until_s = 0

    def hear(self, alerts):
        for alert in alerts:
            before = self.latest.get(alert.id)
            assert (alert.state == "raised") == (before is None)
            if alert.state == "escalated":
                assert before.state != "cleared"
                assert (alert.priority.rank > before.priority.rank) != alert.reminder
                assert not alert.reminder or before.state == "acknowledged"
            elif before:
                assert alert.priority == before.priority
            if alert.state in ("raised", "escalated"):
                self.unanswered[alert.id] = alert.priority
                self.quiet_until_s *= alert.priority == "low"
            self.latest[alert.id] = alert

    @rule(
        wrong=st.dictionaries(st.sampled_from(KEYS), st.sampled_from(Priority)),
        step_s=st.sampled_from([1, 50, 150]),
    )
    def time_passes(self, wrong, step_s):
        self.wrong, self.now_s = wrong, self.now_s + step_s
        conditions = {key: Condition(key[0], p, self.now_s, "", key[1]) for key, p in wrong.items()}
        self.hear(self.board.update(self.now_s, conditions))

    @rule()
    def acknowledge_all(self):
        self.hear(self.board.acknowledge(self.now_s))
        self.unanswered.clear()

    @rule(key=st.sampled_from(KEYS))
    def acknowledge_one(self, key):
        if alert := self.board.active.get(key):
            self.hear(self.board.acknowledge(self.now_s, alert.id))
            self.unanswered.pop(alert.id, None)

    @rule(duration_s=st.sampled_from([0, 30, 120]))
    def pause(self, duration_s):
        self.board.pause(self.now_s, duration_s)
        self.quiet_until_s = self.now_s + duration_s

    @rule()
    def restart(self):
        """Under the same prefix, so a new alarm must not take an old one's id."""
        unsettled = [*self.board.active.items(), *self.board.latched.items()]
        self.board, self.quiet_until_s = AlarmBoard("0-"), 0
        self.latest = {alert.id: alert for _, alert in unsettled}
        self.unanswered = {k: p for k, p in self.unanswered.items() if k in self.latest}
        for key, alert in unsettled:
            assert self.board.adopt(alert, key, self.now_s) == alert

    @invariant()
    def no_acknowledgement_outlasts_its_reminder(self):
        for alert in self.board.active.values():
            if alert.state == "acknowledged" and alert.priority != "low":
                assert self.now_s - alert.elapsed_s < {"high": 120, "medium": 300}[alert.priority]

    @invariant()
    def all_that_is_wrong_is_an_alarm_of_at_least_its_priority(self):
        heard = {(a.kind, a.sensor): a for a in self.latest.values() if a.state != "cleared"}
        assert {a.id for a in heard.values()} == {a.id for a in self.board.active.values()}
        assert heard.keys() == self.wrong.keys()
        assert all(heard[key].priority.rank >= p.rank for key, p in self.wrong.items())

    @invariant()
    def it_sounds_for_what_nobody_has_answered(self):
        due = {
            priority
            for alarm, priority in self.unanswered.items()
            if priority == "high"
            or (priority == "medium" and self.latest[alarm].state != "cleared")
        }
        expected = None if self.now_s < self.quiet_until_s else min(due, default=None)
        assert self.board.sounding(self.now_s) == expected


TestBedside = Bedside.TestCase
TestBedside.settings = settings(max_examples=100, stateful_step_count=30)


def test_every_kind_and_cause_has_a_title():
    assert {kind for kind, cause in ALARMS if cause is None} == set(AlarmKind)
    assert {cause for _, cause in ALARMS if cause} == set(Cause)
    assert title_of("apnea", "gasping") == "Gasping"
    assert title_of("low_spo2", "from a later release") == "Low oxygen"
    assert title_of("from a later release") == "from a later release"


def test_a_long_pause_and_an_unknown_alarm_are_refused():
    with pytest.raises(EupneaError, match="120"):
        AlarmBoard().pause(0, 121)
    with pytest.raises(EupneaError, match="'7'"):
        AlarmBoard().acknowledge(0, "7")
