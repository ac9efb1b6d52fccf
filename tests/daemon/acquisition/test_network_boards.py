"""Boards on the network, through the commands and a whole daemon."""

import pytest

from tests.rig import eupnea, free_port, wait_for

TOKEN = "a-long-enough-secret"


def emulate(rig, keys):
    sets = [f"--set={key}={value}" for key, value in keys.items()]
    board = rig.start("emulate", "lines", *sets)
    wait_for(lambda: "Playing" in board.log)
    return board


@pytest.mark.parametrize(("key", "scheme"), [("listen", ""), ("port", "tcp://")])
def test_a_lost_board_is_a_lost_sensor_until_it_returns(rig, key, scheme):
    keys = {key: f"{scheme}127.0.0.1:{free_port()}", "rate_hz": 50, "token": TOKEN}
    heard, board = rig.zmq(), emulate(rig, keys)
    rig.daemon({"driver": "lines", **keys})
    ok = heard.wait("status", lambda status: status["sensors"][0]["state"] == "ok")
    board.close()
    lost = heard.wait(
        "alert",
        lambda alert: alert["elapsed_s"] > ok["elapsed_s"],
        kind="sensor_lost",
        state="raised",
    )
    emulate(rig, keys)
    heard.wait("alert", id=lost["id"], state="cleared")
    assert TOKEN not in str(heard.messages)


def test_a_topic_is_read_from_the_broker_of_the_daemon(rig):
    broker = rig.broker("mosquitto").start()
    heard, board = rig.zmq(), rig.mqtt(broker).client
    device = {"driver": "lines", "topic": "ring", "rate_hz": 1, "channels": ["spo2"]}
    rig.daemon(device, more=f'[mqtt]\nurl = "{broker.url}"')

    def is_shown():
        board.publish("ring", "97")
        return any(status["vitals"]["spo2"] == 97 for status in heard.bodies("status"))

    sent = 0
    while not is_shown():  # one reading for each status, which keeps the board's pace
        sent += 1
        assert sent < 60
        wait_for(lambda sent=sent: len(heard.bodies("status")) >= sent)


def test_the_doctor_says_what_to_do_about_a_board_that_is_not_there(rig):
    absent = {"driver": "lines", "port": f"tcp://127.0.0.1:{free_port()}"}
    said = " ".join(eupnea("doctor", "-c", rig.settings(absent)).stdout.split())
    assert "cannot connect to the board at 127.0.0.1" in said
    assert "its Wi-Fi" in said
