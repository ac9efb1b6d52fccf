"""Mosquitto is down while alerts are raised, and the daemon is killed half way."""

import contextlib
import signal
import time

from benchmarks.soak import Result
from tests.rig import many_apneas, temporary_rig, wait_for


def wait_for_alerts(listener, count):
    """However slow the machine is, as long as they keep coming."""
    while (heard := len(listener.bodies("alert"))) < count:
        wait_for(lambda: len(listener.bodies("alert")) > heard)
        time.sleep(0.2)


def check(count):
    with temporary_rig() as rig:
        broker = rig.broker(
            "mosquitto", extra_settings="allow_anonymous true\nmax_queued_messages 0\n"
        )
        zeromq, more = rig.zmq(), f'[mqtt]\nurl = "{broker.url}"'
        patient = many_apneas(until_s=20 * count, speed=1000)
        first = rig.daemon(patient, more=more)
        wait_for_alerts(zeromq, count // 2)
        first.stop(signal.SIGKILL)
        second = rig.daemon(patient, more=more)
        wait_for_alerts(zeromq, count)
        published = zeromq.bodies("alert")

        second.popen.send_signal(signal.SIGSTOP)  # so that the subscriber is there first
        mqtt = rig.mqtt(broker.start(), topic="eupnea/+/alert")
        second.popen.send_signal(signal.SIGCONT)
        with contextlib.suppress(AssertionError):
            wait_for(lambda: published[-1] in mqtt.bodies("alert"))
        # The kill can fall between journalling an alert and publishing it.
        arrived = [alert for alert in mqtt.bodies("alert") if alert in published]
    yield Result(
        "Alerts raised with Mosquitto down and a restart in between",
        f"{len(arrived):,} of {len(published):,} arrived"
        + (", in order and unchanged" if arrived == published else ", not as published"),
        "all, in order, with their own times",
        arrived == published,
    )
