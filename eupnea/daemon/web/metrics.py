"""The state of every bed as Prometheus metrics."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from eupnea.daemon.web.board import Board
from eupnea.messages.bodies import Vitals
from eupnea.messages.kinds import AlarmKind


class _BoardCollector(Collector):
    def __init__(self, board: Board) -> None:
        self._board = board

    def collect(self) -> Iterator[Metric]:
        def gauge(name: str, about: str, *labels: str) -> GaugeMetricFamily:
            return GaugeMetricFamily(f"eupnea_{name}", about, labels=["bed", *labels])

        up = gauge("bed_up", "1 while the bed reports and its signal time advances")
        standby = gauge("standby", "1 while the bed is on standby, and nobody is watched")
        monitoring = gauge("monitoring", "1 while an apnea that began now would be found")
        elapsed = gauge("signal_seconds", "Signal time processed in this run")
        sensors = gauge("sensor_ok", "1 while the sensor gives a good signal", "sensor")
        alarms = gauge("alarm_priority", "Active or latched: 1 low to 3 high", "kind", "sensor")
        latched = gauge("latched_alarms", "High alarms that have ended, but are unacknowledged")
        vitals = {name: gauge(name, "Absent while unknown") for name in Vitals.model_fields}
        vitals["position"] = gauge("position", "1 for the present body position", "position")
        for name, bed in self._board.beds.items():
            up.add_metric([name], bed.online)
            if not bed.online:
                continue
            elapsed.add_metric([name], bed.status.elapsed_s)
            standby.add_metric([name], bed.status.standby)
            monitoring.add_metric([name], bed.status.monitoring)
            latched.add_metric([name], len(bed.status.latched))
            # A series may appear only once, so of alarms that share their labels the worst stays.
            ranked = sorted(
                bed.status.alarms + bed.status.latched, key=lambda alarm: alarm.priority.rank
            )
            for (kind, part), alarm in {(a.kind, a.sensor or ""): a for a in ranked}.items():
                alarms.add_metric([name, kind, part], alarm.priority.rank + 1)
            if bed.status.standby:
                continue
            for sensor in bed.status.sensors:
                sensors.add_metric([name, sensor.name], sensor.state == "ok")
            for vital, value in bed.status.vitals:
                if isinstance(value, str):
                    vitals[vital].add_metric([name, value], 1)
                elif value is not None:
                    vitals[vital].add_metric([name], value)
        raised = CounterMetricFamily("eupnea_alarms", "Alarms raised", labels=["bed", "kind"])
        # From 0, since Prometheus sees no increase in a series that begins at 1.
        zeros = {(name, kind.value): 0 for name in self._board.beds for kind in AlarmKind}
        for labels, count in (zeros | self._board.raised).items():
            raised.add_metric(labels, count)
        yield from (up, standby, monitoring, elapsed, sensors, alarms, latched, raised)
        yield from vitals.values()
        yield CounterMetricFamily("eupnea_skipped_messages", "Malformed ones", self._board.skipped)


def registry_of(board: Board) -> CollectorRegistry:
    """A registry that reads `board`, and the use of resources by this process, at each scrape."""
    registry = CollectorRegistry()
    registry.register(_BoardCollector(board))
    ProcessCollector(registry=registry)
    return registry
