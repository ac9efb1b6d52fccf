"""Recognises Bluetooth devices by what they advertise. It connects to none of them."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from eupnea.devices.drivers import driver_names, find_driver
from eupnea.devices.gatt import Gatt
from eupnea.devices.transports.bluetooth import Advertisement, BluetoothDevice, advertisements
from eupnea.errors import ConfigError
from eupnea.signals import Kind

log = logging.getLogger(__name__)

LISTEN_S = 4.0
UNHEARD = "an advertisement does not tell"


@dataclass(frozen=True)
class Nearby:
    """A Bluetooth device in range. Its fields are the JSON of `eupnea devices`."""

    address: str
    name: str
    rssi_dbm: int | None
    driver: str | None = None
    summary: str = ""
    channels: tuple[Kind, ...] = ()
    keys: dict[str, object] = field(default_factory=dict)
    """The driver's settings."""
    guesses: dict[str, str] = field(default_factory=dict)
    """Why a key may be wrong."""


@dataclass(frozen=True)
class _Protocol:
    """One protocol of one driver, and what is reported of any device that speaks it."""

    gatt: Gatt
    report: Nearby


def find_nearby() -> list[Nearby]:
    """The devices that are recognised, then others with a name; the strongest signal first.

    Without Bluetooth it raises `DeviceError`.
    """
    heard = sorted(advertisements(LISTEN_S), key=lambda one: -(one.rssi_dbm or 0))
    protocols: list[_Protocol] = []
    for name in driver_names():
        try:
            protocols += _protocols_of(name)
        except Exception as error:  # the search of the serial ports warns of a broken package
            log.debug("the driver %r is left out: %s", name, error)
    found = [_recognise(one, protocols) for one in heard]
    return sorted((one for one in found if one.driver or one.name), key=lambda one: not one.driver)


def choose(nearby: Sequence[Nearby], wanted: str) -> Nearby:
    """The recognised device with this address or name. Raises `ConfigError` unless there is one."""
    found = [one for one in nearby if Advertisement(one.address, one.name).is_called(wanted)]
    if not found:
        raise ConfigError(f"{wanted} is not heard over Bluetooth: switch it on, and close its app")
    if len(found) > 1:
        raise ConfigError(f"several devices are called {wanted}: give the address of yours")
    if not found[0].driver:
        raise ConfigError(f"no driver knows {wanted}: write its table by hand, with `address`")
    return found[0]


def _protocols_of(name: str) -> Iterator[_Protocol]:
    driver = find_driver(name)
    fields = driver.settings.model_fields
    required = {key for key, info in fields.items() if info.is_required()}
    if "address" not in fields or required - {"address"}:
        return
    settings, guesses = driver.settings(address="any"), dict(driver.guessed_keys)
    if not driver.fixed_format:
        guesses |= {key: UNHEARD for key in ("rate_hz", "channels") if key in fields}
    if isinstance(device := driver.make(settings), BluetoothDevice):
        kinds = tuple(channel.kind for channel in device.channels)
        keys = settings.model_dump(mode="json", include=set(guesses))
        for make in device.decoders:
            report = Nearby("", "", None, name, driver.summary, kinds, keys, guesses)
            yield _Protocol(make().gatt, report)


def _recognise(heard: Advertisement, protocols: Sequence[_Protocol]) -> Nearby:
    """A name tells more than a service: a Polar H10 advertises the standard one for heart rate."""
    by_name = [p for p in protocols if heard.name.startswith(p.gatt.names)]
    by_service = [p for p in protocols if not p.gatt.names and p.gatt.service in heard.services]
    by_service.sort(key=lambda protocol: Kind.SPO2 not in protocol.report.channels)
    if not (protocol := next(iter(by_name + by_service), None)):
        return Nearby(heard.address, heard.name, heard.rssi_dbm)
    address = heard.name if protocol.gatt.changes_address else heard.address
    return replace(
        protocol.report,
        address=heard.address,
        name=heard.name,
        rssi_dbm=heard.rssi_dbm,
        keys={"address": address, **protocol.report.keys},
    )
