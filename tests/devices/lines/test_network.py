import contextlib
import socket
import threading
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from eupnea.config.network import MqttSettings
from eupnea.config.validation import validate
from eupnea.devices.lines.driver import DRIVER
from eupnea.errors import ConfigError, DeviceError
from tests.devices.contract import joined
from tests.rig import PATIENCE_S, free_port, wait_for

TOKEN = "a-long-enough-secret"


class Reading:
    """Reads a `lines` device in a thread, and tries again after each error, as the daemon does."""

    def __init__(self, patience_s=None, latency_s=0.5, **keys):
        self.device = DRIVER.make(validate(DRIVER.settings, {"rate_hz": 50} | keys, Path()))
        self.device.latency_s = latency_s
        if patience_s:
            make = self.device.board.make_decoder

            def impatient():
                decoder = make()
                decoder.patience_s = patience_s
                return decoder

            vars(self.device.board)["make_decoder"] = impatient
        self.pieces, self.errors, self._stop = [], [], threading.Event()
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def _run(self):
        while not self._stop.is_set():
            try:
                for pieces in self.device.stream(self._stop):
                    self.pieces += pieces
            except DeviceError as error:
                self.errors.append(str(error))
                self._stop.wait(0.1)

    @property
    def flow(self):
        return list(joined(list(self.pieces)).get("flow", []))

    def complains(self, words):
        return wait_for(lambda: [error for error in self.errors if words in error])[0]

    def close(self):
        self._stop.set()
        self._thread.join()


def listening(rig, **keys):
    port = free_port()
    return rig.keep(Reading(listen=f"127.0.0.1:{port}", **keys)), port


def call(rig, port, data=b""):
    def connected():
        with contextlib.suppress(ConnectionRefusedError):
            return socket.create_connection(("127.0.0.1", port), PATIENCE_S)

    link = rig.keep(wait_for(connected))
    send(link, data)
    return link


def send(link, data):
    with contextlib.suppress(ConnectionError):
        link.sendall(data)
    return True


def is_closed(link):
    link.setblocking(False)
    try:
        return link.recv(1) == b""
    except BlockingIOError:
        return False
    except ConnectionError:
        return True


@pytest.mark.parametrize("token", [None, TOKEN])
def test_a_board_connects_sends_lines_and_batches_and_returns(rig, token):
    reading, port = listening(rig, token=token, patience_s=PATIENCE_S)
    first = f"{token}\r\n".encode() if token else b""
    board = call(rig, port, first + b"1\n2\n3")
    wait_for(lambda: reading.flow == [1, 2])
    board.sendall(b"4\n5\n6")
    board.close()
    reading.complains("has ended")
    call(rig, port, first + b"7\n")
    wait_for(lambda: reading.flow == [1, 2, 34, 5, 7])


def test_the_port_is_free_again_after_a_stop(rig):
    reading, port = listening(rig, patience_s=0.1)
    reading.complains("no board has connected")
    reading.close()

    def is_free():
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return True

    wait_for(is_free)


def test_a_port_in_use_is_named(rig):
    port = rig.keep(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
    reading = rig.keep(Reading(listen=f"127.0.0.1:{port}"))
    assert "in use" in reading.complains(f"cannot listen on 127.0.0.1:{port}")


@pytest.mark.parametrize("first", [b"", TOKEN[:-1].encode(), TOKEN.encode() + b"x", b"9" * 20_000])
def test_without_the_token_nothing_is_read_or_quoted(rig, caplog, first):
    reading, port = listening(rig, token=TOKEN, patience_s=0.2)
    stranger = call(rig, port, first + b"\n1\n2\n3\n")
    wait_for(lambda: is_closed(stranger))
    reading.complains("a caller from 127.0.0.1")
    assert not reading.flow
    assert "refused" in caplog.text
    assert TOKEN[:8] not in caplog.text + str(reading.errors)


def test_a_token_among_the_samples_is_not_quoted(rig):
    reading, port = listening(rig, token=TOKEN, patience_s=0.5)
    call(rig, port, f"{TOKEN}\n{TOKEN}\n".encode())
    assert TOKEN[:8] not in reading.complains("unreadable")


def test_a_web_page_cannot_post_samples(rig):
    reading, port = listening(rig)
    browser = call(rig, port, b"POST / HTTP/1.1\r\nHost: localhost\r\n\r\n" + b"1\n" * 50)
    wait_for(lambda: is_closed(browser))
    assert not reading.flow


def test_a_second_sender_is_refused_while_the_first_sends(rig):
    reading, port = listening(rig, patience_s=PATIENCE_S, latency_s=PATIENCE_S)
    first = call(rig, port, b"1\n")
    wait_for(lambda: reading.flow)
    second = call(rig, port)
    wait_for(lambda: send(first, b"1\n") and send(second, b"2\n") and is_closed(second))
    assert set(reading.flow) == {1}
    assert not reading.errors


@pytest.mark.parametrize("old", [b"1\n", b"hello\n"])
def test_a_restarted_board_takes_over_from_a_dead_connection(rig, old):
    reading, port = listening(rig, patience_s=10 * PATIENCE_S)
    dead = call(rig, port, old)
    wait_for(lambda: reading.device._listener and reading.device._listener._sender)
    board = call(rig, port)
    wait_for(lambda: send(board, b"22\n") and 22 in reading.flow)
    assert is_closed(dead)
    assert set(reading.flow) <= {1, 22}
    assert len(reading.errors) == 1  # the break, which the daemon makes a gap


@pytest.mark.parametrize("token", [None, TOKEN])
def test_silent_strangers_keep_nobody_out(rig, token):
    reading, port = listening(rig, token=token, patience_s=PATIENCE_S)
    strangers = [call(rig, port) for _ in range(50)]
    call(rig, port, f"{token or ''}\n1\n".encode())
    wait_for(lambda: reading.flow == [1])
    assert is_closed(strangers[0])


@pytest.mark.parametrize("flood", [b"1\n" * 40_000, b"1" * 80_000], ids=["lines", "bytes"])
def test_a_flood_ends_the_connection(rig, flood):
    reading, port = listening(rig, patience_s=PATIENCE_S)
    board = call(rig, port, b"1\n")
    wait_for(lambda: reading.flow)
    wait_for(lambda: send(board, flood) and reading.errors)
    assert "far too much" in reading.errors[0]
    assert len(reading.flow) < 20_000


def test_we_connect_to_a_board_and_check_its_token(rig):
    port = free_port()
    reading = rig.keep(Reading(port=f"tcp://127.0.0.1:{port}", token=TOKEN, patience_s=1))
    reading.complains("cannot connect")
    server = rig.keep(socket.create_server(("127.0.0.1", port)))
    server.settimeout(PATIENCE_S)
    send(rig.keep(server.accept()[0]), b"9\n9\n9\n")
    reading.complains("did not give the token")
    right = f"{TOKEN}\r\n1\n2\n".encode()
    wait_for(lambda: reading.flow or not send(rig.keep(server.accept()[0]), right))
    reading.complains("nothing arrives")
    assert reading.flow[:2] == [1, 2]


class Topic:
    def __init__(self, rig, kind="mosquitto", retained=None, **keys):
        keys["patience_s"] = PATIENCE_S
        self.broker = rig.broker(kind).start()
        self._client = rig.mqtt(self.broker).client
        if retained:
            self._client.publish("bed/flow", retained, 1, True).wait_for_publish(PATIENCE_S)
        mqtt = MqttSettings(url=self.broker.url)
        self.reading = rig.keep(Reading(topic="bed/flow", daemon_broker=mqtt, **keys))

    def publish(self, *payloads):
        for payload in payloads:
            self._client.publish("bed/flow", payload)
        return True

    def wait_until_read(self, payload):
        wait_for(lambda: self.publish(payload) and self.reading.flow)


@pytest.mark.parametrize("kind", ["mosquitto", "amqtt"])
def test_messages_hold_a_sample_or_a_batch_and_a_retained_one_is_ignored(rig, kind):
    topic = Topic(rig, kind, retained="9\n9\n9")
    topic.wait_until_read("0")
    topic.publish("1", "2\n3\r\n", "5\n" * 40_000, "4", "4", "4")
    wait_for(lambda: [x for x in topic.reading.flow if x] == [1, 2, 3, 4, 4, 4])


def test_each_message_needs_the_token(rig):
    topic = Topic(rig, token=TOKEN)
    topic.wait_until_read(f"{TOKEN}\n0")
    topic.publish("9", "wrong\n9", f"{TOKEN}\n1\n2")
    wait_for(lambda: [x for x in topic.reading.flow if x] == [1, 2])


def test_a_replayed_message_is_no_signal(rig):
    def batch(number):
        return "".join(f"{20 * i},{number}\n" for i in range(10 * number, 10 * number + 10))

    topic = Topic(rig, channels=["time", "flow"])
    topic.wait_until_read(batch(0))
    topic.publish(*map(batch, [1, 2, 1, 2, 0, 2, 3]))
    wait_for(lambda: 3 in topic.reading.flow)
    assert_array_equal([x for x in topic.reading.flow if x > 0], np.repeat([1, 2, 3], 10))


def test_a_lost_broker_is_named(rig):
    topic = Topic(rig)
    topic.wait_until_read("0")
    topic.broker.close()
    topic.reading.complains("from the MQTT broker at 127.0.0.1")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({}, "say where the board is"),
        ({"port": "x", "listen": "127.0.0.1:1"}, "only one of port and listen"),
        ({"listen": "7001"}, "a host and a port"),
        ({"port": "tcp://localhost:70000"}, "a host and a port"),
        ({"port": "udp://localhost:1"}, "tcp://HOST:PORT"),
        ({"listen": "0.0.0.0:7001"}, "must give a token"),
        ({"listen": "[::]:7001"}, "must give a token"),
        ({"port": "tcp://board.invalid:7001"}, "must give a token"),
        ({"topic": "a", "daemon_broker": {"url": "mqtt://hub.invalid"}}, "must give a token"),
        ({"listen": "0.0.0.0:7001", "token": "short"}, "at least 16"),
        ({"port": "x", "token": TOKEN}, "only for a board on the network"),
        ({"topic": "a"}, r"\[mqtt\]"),
        ({"topic": "beds/#"}, "one board's topic"),
    ],
)
def test_bad_places_name_the_cause(keys, cause):
    with pytest.raises(ConfigError, match=cause):
        validate(DRIVER.settings, keys, Path())


def test_the_token_comes_from_a_file_or_the_environment(tmp_path, monkeypatch):
    (tmp_path / "token").write_text(TOKEN + "\n")
    monkeypatch.setenv("BOARD_TOKEN", TOKEN)
    for source in {"token_file": "token"}, {"token_env": "BOARD_TOKEN"}:
        settings = validate(DRIVER.settings, {"listen": "0.0.0.0:7001"} | source, tmp_path)
        assert DRIVER.make(settings).board.is_token(TOKEN.encode())
        assert TOKEN not in repr(settings)
