"""What Home Assistant and Prometheus make of real messages."""

from datetime import datetime
from pathlib import Path

import jinja2
import yaml
from paho.mqtt.client import topic_matches_sub
from prometheus_client.parser import text_string_to_metric_families

from eupnea.messages.kinds import AlarmKind
from tests.daemon.outputs.test_outages import mqtt_at
from tests.daemon.web.served import ServedThread
from tests.daemon.web.test_routes import states
from tests.rig import simulator, wait_for

EXAMPLE = Path(__file__).parents[3] / "examples" / "home-assistant.yaml"


def metrics(served):
    return {
        (sample.name, sample.labels.get("kind")): sample.value
        for family in text_string_to_metric_families(served.ask("/metrics").text)
        for sample in family.samples
    }


def test_a_latched_alarm_shows_until_it_is_acknowledged(rig):
    broker = rig.broker("mosquitto").start()
    home = rig.mqtt(broker, topic="#")
    served = ServedThread(rig, simulator((30, 50)), more=mqtt_at(broker.url))
    latched = home.wait("bed-1/status", lambda status: status["latched"] and not status["alarms"])
    configs = wait_for(
        lambda: home.bodies("/config", name="Pause sound") and home.bodies("/config")
    )

    shown = {"Alarm priority": "high", "Alarm": "No breathing (ended)", "Missed alarm": "ON"}
    assert states(configs, latched).items() >= (shown | {"Apnea": "OFF"}).items()
    live = latched["latched"][0] | {"kind": "low_spo2", "cause": None, "latched": False}
    for priority, title in ("medium", "Low oxygen"), ("low", "No breathing (ended)"):
        status = latched | {"alarms": [live | {"priority": priority}]}
        assert states(configs, status)["Alarm"] == title
    wait_for(lambda: metrics(served)["eupnea_latched_alarms", None] == 1)
    assert metrics(served)["eupnea_alarm_priority", "apnea"] == 3

    quiet = served.ask("/api/beds/bed-1/ack", "").json()["status"]
    shown = {"Alarm priority": "quiet", "Alarm": "No alarm", "Missed alarm": "OFF"}
    assert states(configs, quiet).items() >= shown.items()
    wait_for(lambda: metrics(served)["eupnea_latched_alarms", None] == 0)
    assert ("eupnea_alarm_priority", "apnea") not in metrics(served)


def test_every_counter_of_alarms_exists_before_the_first_one(rig):
    counters = metrics(ServedThread(rig, simulator()))
    assert [counters["eupnea_alarms_total", kind] for kind in AlarmKind] == [0] * len(AlarmKind)


def test_the_example_automation_wakes_a_phone_for_sounding_alarms_only(rig):
    (automation,) = yaml.safe_load(EXAMPLE.read_text())
    (trigger,), (condition,), (action,) = (
        automation[k] for k in ("triggers", "conditions", "actions")
    )
    broker = rig.broker("mosquitto").start()
    home = rig.mqtt(broker, topic="#")
    rig.daemon_thread(simulator((30, 50)), more=mqtt_at(broker.url))
    home.wait("alert", kind="apnea", state="cleared")
    templates = jinja2.Environment(undefined=jinja2.StrictUndefined)
    templates.globals["as_timestamp"] = datetime.fromisoformat
    templates.filters["timestamp_custom"] = datetime.strftime

    def render(text, body):
        return templates.from_string(text).render(trigger={"payload_json": body})

    notifications = [
        (render(action["data"]["title"], body), render(action["data"]["message"], body))
        for topic, body in list(home.messages)
        if topic_matches_sub(trigger["topic"], topic)
        and render(condition["value_template"], body) == "True"
    ]

    assert [title for title, _ in notifications] == ["bed-1: medium alarm", "bed-1: high alarm"]
    high = home.wait("alert", priority="high")
    assert notifications[1][1] == f"{high['message']} (at {high['time'][11:16]})"
    urgency = action["data"]["data"]
    assert (urgency["push"]["sound"]["critical"], urgency["channel"]) == (1, "alarm_stream")
