"""The board in Prometheus's terms."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from eupnea.daemon.web.board import Board
from eupnea.monitor.outputs import Vitals


class _BoardCollector(Collector):
    def __init__(self, board: Board) -> None:
        self._board = board

    def collect(self) -> Iterator[Metric]:
        def gauge(name: str, about: str, *labels: str) -> GaugeMetricFamily:
            return GaugeMetricFamily(f"eupnea_{name}", about, labels=["bed", *labels])

        up = gauge("bed_up", "1 while the bed reports and its signal time advances")
        elapsed = gauge("signal_seconds", "Signal time processed in this run")
        sensors = gauge("sensor_ok", "1 while the sensor gives a good signal", "sensor")
        alarms = gauge("alarm_priority", "Of an active alarm: 1 low to 3 high", "kind", "sensor")
        vitals = {name: gauge(name, "Absent while unknown") for name in Vitals.model_fields}
        for name, bed in self._board.beds.items():
            up.add_metric([name], bed.online)
            if not bed.online:
                continue
            elapsed.add_metric([name], bed.status.elapsed_s)
            for sensor in bed.status.sensors:
                sensors.add_metric([name, sensor.name], sensor.state == "ok")
            for alarm in bed.status.alarms:
                alarms.add_metric([name, alarm.kind, alarm.sensor or ""], alarm.priority.rank + 1)
            for vital, value in bed.status.vitals:
                if value is not None:
                    vitals[vital].add_metric([name], value)
        raised = CounterMetricFamily("eupnea_alarms", "Alarms raised", labels=["bed", "kind"])
        for labels, count in self._board.raised.items():
            raised.add_metric(labels, count)
        yield from (up, elapsed, sensors, alarms, raised, *vitals.values())
        yield CounterMetricFamily("eupnea_skipped_messages", "Malformed ones", self._board.skipped)


def registry_of(board: Board) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(_BoardCollector(board))
    ProcessCollector(registry=registry)
    return registry
