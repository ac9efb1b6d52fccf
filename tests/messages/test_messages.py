import json
from datetime import datetime, timedelta, timezone

from eupnea.messages.bodies import Alert, Event, Status, Vitals
from eupnea.messages.envelope import MessageBuilder

TIME = datetime(2026, 3, 1, 0, 30, tzinfo=timezone(timedelta(hours=2)))
EVENT = Event(elapsed_s=90, onset_s=60, duration_s=25, type="apnea")


def alert(state, alarm_id="1"):
    about = {"kind": "apnea", "priority": "low", "message": "No breathing"}
    return Alert(elapsed_s=70, onset_s=60, id=alarm_id, state=state, **about)


def status(*alarms):
    return Status(elapsed_s=71, vitals=Vitals(), sensors=[], alarms=list(alarms), basis=[])


def test_the_envelope_and_the_fields_of_an_alert():
    message = MessageBuilder("bed-1", "r1").stamp(alert("raised"), TIME)
    assert (message.topic, message.kind) == ("eupnea/bed-1/alert", "alert")
    expected = {
        "schema": 1,
        "bed": "bed-1",
        "run": "r1",
        "seq": 1,
        "time": "2026-02-28T22:30:00.000Z",
        "elapsed_s": 70,
        "id": "1",
        "kind": "apnea",
        "state": "raised",
        "priority": "low",
        "onset_s": 60,
        "probability": None,
        "evidence": {},
    }
    assert expected.items() <= json.loads(message.to_json()).items()


def test_each_topic_counts_on_its_own():
    stamper = MessageBuilder("bed-1", "r1")
    outputs = status(), alert("raised"), EVENT, alert("cleared"), status()
    messages = [stamper.stamp(output, TIME) for output in outputs]
    numbers = [(message.kind, message.body["seq"]) for message in messages]
    assert numbers == [("status", 1), ("alert", 1), ("event", 1), ("alert", 2), ("status", 2)]


def test_a_status_repeats_the_latest_alert_of_each_active_alarm():
    stamper = MessageBuilder("bed-1", "r1")
    outputs = alert("raised"), alert("raised", "2"), alert("escalated"), alert("cleared", "2")
    sent = [stamper.stamp(output, TIME).body for output in outputs]
    for later_s in 1, 2:
        message = stamper.stamp(status(alert("escalated")), TIME + timedelta(seconds=later_s))
        assert message.body["alarms"] == [sent[2]]
    assert stamper.stamp(status(), TIME).body["alarms"] == []
