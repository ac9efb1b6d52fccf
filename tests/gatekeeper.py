"""A proxy on loopback that makes Mosquitto as strict as other brokers are, or as slow."""

import contextlib
import socket
import threading

from paho.mqtt.client import topic_matches_sub

CONNECT, PUBLISH, SUBSCRIBE = 1, 3, 8
WILL_FLAG = 0x04


class Gatekeeper:
    """Passes packets on to `broker`, except on the topics in `publish` and `subscribe` (filters).

    For those it does as `refusal` says: `close` the connection, `ignore` the packet, or `stall`,
    which is to read no more. With `speaks_5` false it answers MQTT 5 as a 3.1.1 broker does.
    """

    def __init__(self, broker, publish=(), subscribe=(), refusal="close", speaks_5=True):
        self.publish, self.subscribe = list(publish), list(subscribe)
        self.connections = self.refusals = 0
        self._broker, self._refusal, self._speaks_5 = broker, refusal, speaks_5
        self._server = socket.create_server(("127.0.0.1", 0))
        self.url = f"mqtt://127.0.0.1:{self._server.getsockname()[1]}"
        self._sockets, self._closed = [self._server], threading.Event()
        self._start(self._accept)

    def close(self):
        self._closed.set()
        _end(*self._sockets)

    def _start(self, job, *sockets):
        def run():
            with contextlib.suppress(OSError, IndexError):
                job(*sockets)
            _end(*sockets)

        threading.Thread(target=run, daemon=True).start()

    def _accept(self):
        while True:
            client = self._server.accept()[0]
            upstream = socket.create_connection(("127.0.0.1", self._broker.port))
            self.connections += 1
            self._sockets += client, upstream
            self._start(self._check, client, upstream)
            self._start(_copy, upstream, client)

    def _check(self, client, upstream):
        with client.makefile("rb") as stream:
            while True:
                header, body = _read_packet(stream)
                kind = header[0] >> 4
                if kind == CONNECT and (version := body[6]) == 5 and not self._speaks_5:
                    client.sendall(b"\x20\x02\0\x01")
                    return
                if not self._forbids(kind, body, version):
                    upstream.sendall(header + body)
                    continue
                self.refusals += 1
                if self._refusal == "stall":
                    self._closed.wait()
                if self._refusal != "ignore" or kind == CONNECT:
                    return

    def _forbids(self, kind, body, version):
        no_properties = 1 if version == 5 else 0  # their length, which is 0, takes a byte
        if kind == PUBLISH:
            return _matches(self.publish, body)
        if kind == SUBSCRIBE:
            return _matches(self.subscribe, body[2 + no_properties :])
        if kind == CONNECT and body[7] & WILL_FLAG:
            payload = body[10 + no_properties :]
            return _matches(self.publish, payload[2 + len(_text(payload)) + no_properties :])
        return False


def _read_packet(stream):
    header = bytes([stream.read(1)[0], stream.read(1)[0]])
    while header[-1] & 0x80:
        header += bytes([stream.read(1)[0]])
    length = sum((byte & 0x7F) << 7 * place for place, byte in enumerate(header[1:]))
    return header, stream.read(length)


def _text(data):
    return data[2 : 2 + int.from_bytes(data[:2])]


def _matches(filters, data):
    return any(topic_matches_sub(pattern, _text(data).decode()) for pattern in filters)


def _copy(source, target):
    while data := source.recv(65536):
        target.sendall(data)


def _end(*sockets):
    for each in sockets:
        with contextlib.suppress(OSError):
            each.shutdown(socket.SHUT_RDWR)
        each.close()
