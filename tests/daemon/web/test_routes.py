import json
import socket
from pathlib import Path

import jinja2
import pytest
from prometheus_client.parser import text_string_to_metric_families

from eupnea.daemon.outputs.home_assistant import discovery
from eupnea.messages.schemas import schemas
from tests.daemon.web.served import Served
from tests.rig import eupnea, simulator, wait_for

TOKEN = "a token; long enough"
UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec_WebSocket_Version": "13",
    "Sec_WebSocket_Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}


def test_another_site_can_neither_read_nor_silence_but_a_script_can(rig):
    zeromq = rig.zmq()
    served = Served(rig, simulator((30, 3000)))
    zeromq.wait("alert", priority="high")
    foreign = {"Origin": "http://other.example"}
    assert served.ask("/api/beds", Host=f"other.example:{served.port}").status == 403
    assert served.ask("/live", **UPGRADE, **foreign).status == 403
    assert served.ask("/api/beds/bed-1/ack", "", **foreign).status == 403
    assert served.ask("/api/beds/bed-1/ack", "", Origin="http://127.0.0.1:1").status == 403
    assert served.ask("/api/beds/bed-1/ack").status == 405
    assert "frame-ancestors 'none'" in served.ask("/").getheader("Content-Security-Policy")
    assert served.ask("/api/beds").json()[0]["sounding"] == "high"

    assert served.ask("/api/beds/bed-1/pause", "121").status == 400
    assert served.ask("/api/beds/bed-1/pause", "").json()["status"]["paused_s"] == 120
    assert served.ask("/api/beds/bed-1/ack", "").json()["alerts"][0]["state"] == "acknowledged"
    samples = {
        (sample.name, sample.labels.get("kind")): sample.value
        for family in text_string_to_metric_families(served.ask("/metrics").text)
        for sample in family.samples
    }
    assert samples["eupnea_bed_up", None] == samples["eupnea_alarms_total", "apnea"] == 1
    assert samples["eupnea_alarm_priority", "apnea"] == 3
    assert served.ask("/schemas/alert.json").json() == schemas()["alert"]


def test_with_a_token_only_the_health_check_is_open(rig):
    (rig.folder / "token").write_text(TOKEN + "\n")
    served = Served(rig, simulator(), web='token_file = "token"')
    for path in "/", "/api/beds", "/metrics", "/live", "/api/beds/bed-1/nights", "/?token=wrong":
        assert served.ask(path).status == 401
    assert served.ask("/api/beds/bed-1/ack", "").status == 401
    assert "bed-1" not in served.ask("/healthz").text
    assert served.ask("/metrics", Authorization=f"Bearer {TOKEN}").status == 200
    form = {"Content_Type": "application/x-www-form-urlencoded"}
    for login in (
        served.ask("/?token=a+token%3B+long+enough"),
        served.ask("/login", "token=a+token%3B+long+enough", **form),
    ):
        assert (login.status, login.getheader("Location")) == (303, "/")
        cookie = login.getheader("Set-Cookie").partition(";")[0]
        assert served.ask("/api/beds", Cookie=cookie).status == 200
    assert "long" not in served.daemon.log


def test_a_web_port_in_use_is_refused(rig):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        listen = f"127.0.0.1:{taken.getsockname()[1]}"
        result = eupnea("run", "-c", rig.settings(simulator(), more=f'[web]\nlisten = "{listen}"'))
    assert (result.returncode, listen in result.stderr, "in use" in result.stderr) == (
        2,
        True,
        True,
    )


@pytest.mark.parametrize("kind", schemas())
def test_the_published_schemas_are_current(kind):
    path = Path(__file__).parents[3] / "schemas" / f"{kind}.json"
    assert json.loads(path.read_text()) == schemas()[kind], "run `make schemas`"


def states(configs, status):
    templates = {c["name"]: c["value_template"] for c in configs if "value_template" in c}
    render = jinja2.Environment(undefined=jinja2.StrictUndefined).from_string
    return {name: render(text).render(value_json=status) for name, text in templates.items()}


def test_home_assistant_is_told_again_when_it_or_the_broker_restarts(rig):
    broker = rig.broker("mosquitto").start()
    home = rig.mqtt(broker, topic="#")
    rig.daemon(simulator((100, 3000)), more=f'[mqtt]\nurl = "{broker.url}"')
    count = len(discovery("bed-1", "homeassistant"))
    configs = wait_for(lambda: len(found := home.bodies("/config")) == count and found)
    assert {c["availability_topic"] for c in configs} == {"eupnea/bed-1/availability"}
    alarming = home.wait("bed-1/status", sounding="high")
    assert (
        states(configs, alarming).items()
        >= {
            "Apnea": "ON",
            "SpO2": "None",
            "Low SpO2": "None",
            "Alarm priority": "high",
            "Equipment": "OFF",
        }.items()
    )
    assert states(configs, alarming | {"alarms": []})["Apnea"] == "OFF"
    assert states(configs, alarming | {"alarms": [], "monitoring": False})["Apnea"] == "None"

    (button,) = (config for config in configs if config["name"] == "Acknowledge alarms")
    home.client.publish(button["command_topic"], "PRESS")
    home.wait("alert", state="acknowledged")
    home.client.publish("homeassistant/status", "online")
    wait_for(lambda: len(home.bodies("/config")) == 2 * count)
    broker.close()
    later = rig.mqtt(broker.start(), topic="#")
    wait_for(lambda: len(later.bodies("/config")) == count)
    assert later.wait("availability") == "online"


def test_bed_names_that_differ_give_ids_that_differ():
    topics = [
        topic for bed in ("bed 1", "bed-1", "bed.1", "leito ç") for topic in discovery(bed, "ha")
    ]
    assert len(set(topics)) == len(topics)
    assert all(topic.isascii() and not {" ", "."} & set(topic) for topic in topics)
