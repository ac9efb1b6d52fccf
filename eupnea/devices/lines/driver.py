"""The `lines` driver: a microcontroller that prints one line of numbers a sample."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Literal, Self, cast

import numpy as np
from pydantic import Field, field_validator, model_validator

from eupnea.config.validation import nearest
from eupnea.devices import Device, Driver, Link, SerialDevice
from eupnea.devices.calibration import Calibration, PressureSettings
from eupnea.devices.gatt import NORDIC_UART, GattDecoder, GattEmulator
from eupnea.devices.lines.axes import AXES
from eupnea.devices.lines.clock import WRAP
from eupnea.devices.lines.decoder import LinesDecoder
from eupnea.devices.lines.place import TCP, PlaceSettings
from eupnea.devices.lines.text import SKIP, TIME
from eupnea.devices.lines.uart import UartLinesDecoder
from eupnea.devices.position import POSITION_CHANNEL, PositionSettings, accelerations
from eupnea.devices.transports.bluetooth import BluetoothDevice
from eupnea.devices.transports.network import Board
from eupnea.devices.transports.tcp import TcpClientDevice, TcpServerDevice
from eupnea.signals import AIRFLOW_KINDS, Channel, Kind, Samples

COLUMNS = [*map(str, Kind), *AXES, TIME, SKIP]


class LinesSettings(PlaceSettings, PressureSettings, PositionSettings):
    """The keys of the `lines` driver: what the board prints, and how fast."""

    baud: int = Field(115200, gt=0)
    rate_hz: float = Field(250.0, gt=0, le=20_000)
    channels: list[str] = Field(["flow"], min_length=1)
    labels: dict[Kind | Literal["x", "y", "z"], str] = Field(default_factory=dict)

    @property
    def kinds(self) -> list[Kind]:
        """What the board measures: the kinds in `channels`, and position from any axes."""
        kinds = [Kind(column) for column in self.channels if column not in (*AXES, TIME, SKIP)]
        return kinds + [Kind.POSITION] * self.has_axes

    @property
    def has_axes(self) -> bool:
        """Whether the board prints an accelerometer's x, y and z."""
        return not set(AXES).isdisjoint(self.channels)

    @field_validator("channels")
    @classmethod
    def _name_each_column(cls, columns: list[str]) -> list[str]:
        columns = [TIME if c in ("millis", "micros") else c for c in map(str.lower, columns)]
        for column in columns:
            if column not in COLUMNS:
                raise ValueError(f"unknown channel {column!r}: {nearest(column, COLUMNS)}")
            if column != SKIP and columns.count(column) > 1:
                raise ValueError(
                    f"{column!r} is there twice: keep one, and write 'skip' for others"
                )
        if set(columns) <= {TIME, SKIP}:
            raise ValueError("name at least one signal, such as 'flow'")
        return columns

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        airflow = [kind for kind in self.kinds if kind in AIRFLOW_KINDS]
        if self.linearise and airflow != [Kind.CANNULA]:
            raise ValueError(
                "linearise makes flow of a pressure: channels needs 'cannula' and no 'flow'"
            )
        if not airflow and (self.zero, self.gain) != (None, None):
            raise ValueError("zero and gain are for airflow: channels has no 'flow' or 'cannula'")
        for kind in self.labels.keys() - set(self.channels):
            raise ValueError(f"labels names '{kind}', which is not in channels")
        if self.has_axes and (not set(AXES) <= set(self.channels) or "position" in self.channels):
            raise ValueError("channels needs all of 'x', 'y' and 'z', and then no 'position'")
        if self.has_axes and self.rate_hz < 1:
            raise ValueError("x, y and z need a rate_hz of at least 1")
        return self


class LinesEmulator(GattEmulator):
    """Prints bare numbers, or labelled ones if the settings have `labels`."""

    gatt = NORDIC_UART
    name = "Breathing Board"

    def __init__(self, settings: LinesSettings) -> None:
        self.rates_hz = dict.fromkeys(settings.kinds, settings.rate_hz)
        self._settings = settings
        self._calibration = Calibration(settings, settings.rate_hz)
        self._count = 0

    def encode(self, samples: Mapping[Kind, Samples]) -> bytes:
        """Print one line for each sample, with a `time` column in microseconds."""
        settings = self._settings
        count = len(samples[settings.kinds[0]])
        values: dict[str, Samples] = {kind: samples[kind] for kind in settings.kinds}
        if airflow := next((kind for kind in AIRFLOW_KINDS if kind in values), None):
            values[airflow] = self._calibration.to_raw(values[airflow])
        if settings.has_axes:
            values |= zip(AXES, accelerations(settings, samples[Kind.POSITION]).T, strict=True)
        micros = np.round((self._count + np.arange(count, dtype=float)) * 1e6 / settings.rate_hz)
        values |= {TIME: micros % WRAP, SKIP: np.zeros(count)}
        self._count += count
        fields = ["%d" if column == TIME else "%.6g" for column in settings.channels]
        if labels := {str(k): label.replace("%", "%%") for k, label in settings.labels.items()}:
            fields = [
                f"{labels.get(c, c)}:{f}" for c, f in zip(settings.channels, fields, strict=True)
            ]
        form = ",".join(fields) + "\r\n"
        rows = zip(*(values[column].tolist() for column in settings.channels), strict=True)
        return "".join(form % row for row in rows).encode()


def lines(settings: LinesSettings) -> Device:
    """Make the device. With `linearise`, its cannula becomes a flow channel."""
    kinds = [Kind.FLOW if settings.linearise and k == Kind.CANNULA else k for k in settings.kinds]
    units = {Kind.FLOW: "L/s"} if settings.gain else {}
    sensor = "+".join(kind for kind in kinds if kind is not Kind.POSITION)
    channels = [
        Channel(kind, settings.rate_hz, sensor=sensor, unit=units.get(kind, "")) for kind in kinds
    ]
    names = iter(channel.name for channel in channels)
    if settings.has_axes:
        channels = [*channels[:-1], POSITION_CHANNEL]
    decoder = partial(
        UartLinesDecoder if settings.address else LinesDecoder,
        settings.channels,
        settings.rate_hz,
        labels={str(column): label for column, label in settings.labels.items()},
        calibration=Calibration(settings, settings.rate_hz),
        names=[c if c in AXES else next(names) for c in settings.channels if c not in (TIME, SKIP)],
        position=settings if settings.has_axes else None,
        batches=settings.host is not None,
    )
    if settings.address:
        return BluetoothDevice(settings.address, channels, cast(Callable[[], GattDecoder], decoder))
    if settings.host is None:
        return SerialDevice(settings.port, channels, decoder, link=Link(settings.baud))
    # Room for a line for each column, for messages, and for a rate_hz that is set far too low.
    most_lines_a_second = 8 * settings.rate_hz * len(settings.channels) + 200
    board = Board(channels, decoder, settings.token, most_lines_a_second)
    if settings.topic and settings.daemon_broker:
        from eupnea.devices.transports.mqtt import MqttDevice  # only here: it loads aiomqtt

        return MqttDevice(settings.topic, settings.daemon_broker, board)
    transport = TcpServerDevice if settings.listen else TcpClientDevice
    return transport(settings.place.removeprefix(TCP), board)


DRIVER = Driver(
    LinesSettings, lines, LinesEmulator, "a microcontroller that prints numbers", fixed_format=False
)
