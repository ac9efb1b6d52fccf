"""Boards that say nothing for seconds after their port opens."""

from threading import Event
from types import SimpleNamespace

import numpy as np
import pytest

from eupnea.devices.boards import bitalino, healthypi
from eupnea.devices.transports import connection


@pytest.mark.parametrize("driver", [healthypi.DRIVER, bitalino.DRIVER])
def test_a_board_that_is_deaf_for_ten_seconds_is_read_on_the_first_try(driver, monkeypatch):
    settings = driver.settings(port="none")
    board, clock, replies = driver.emulate(settings), SimpleNamespace(now_s=0.0), bytearray()

    def write(command):
        replies.extend(board.answer(command) if clock.now_s > 10 else b"")

    def read():
        clock.now_s += 0.04
        if clock.now_s <= 10:
            return b""
        samples = {kind: np.zeros(round(0.04 * hz)) for kind, hz in board.rates_hz.items()}
        data = bytes(replies) + board.encode(samples)
        replies.clear()
        return data

    fake_time = SimpleNamespace(monotonic=lambda: clock.now_s, sleep=lambda _: None)
    monkeypatch.setattr(connection, "time", fake_time)
    link, decoder = SimpleNamespace(read=read, write=write), driver.make(settings).decoders[0]()
    assert next(connection.read_connection(link, decoder, Event(), 0))
    assert 10 < clock.now_s < 12
