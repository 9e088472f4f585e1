"""A test bench: a source's meters on Modbus and DLMS gateways and an MQTT broker, on one clock."""

import asyncio
import ssl
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AsyncExitStack
from datetime import timedelta
from itertools import cycle
from typing import Literal, Self, get_args

from santulan_simulators.clock import Clock
from santulan_simulators.dlms.faults import Model
from santulan_simulators.dlms.gateway import DlmsGateway, Framing
from santulan_simulators.faults import MQTT_ONLY, Fault, FaultySource, active
from santulan_simulators.modbus.gateway import Gateway
from santulan_simulators.mqtt.broker import EmbeddedBroker
from santulan_simulators.mqtt.meters import TICK_SECONDS, MqttMeters
from santulan_simulators.sheets import Connection
from santulan_simulators.source import Source

Driver = Literal["modbus", "mqtt", "dlms"]
USUAL_DRIVERS: tuple[Driver, ...] = ("modbus", "mqtt")
_DLMS_FRAMINGS: tuple[Framing, ...] = ("hdlc+tcp", "wrapper")  # Its gateways take these in turn.
DROP_TICKS = 20
_EVENTS = {"dead": (101, 102), "reversed": (51, 52)}  # The codes with which each begins and ends.


class Bench:
    """Meters take the drivers of `in_turn`, except where `drivers` or an MQTT-only fault decides.

    With no `mqtt_url` the bench runs its own broker, and publishes only while someone is subscribed. Another broker
    keeps nothing until the daemon first subscribes: pass `publishing=False`, and set the attribute once it has.
    `faults` can be changed while the bench runs. `record` is what the meters hold, with their faults.
    `record_minutes` names the meters whose records are 5 minutes long. DLMS meters have the password `PASSWORD`.
    """

    def __init__(
        self,
        source: Source,
        clock: Clock,
        meters: Iterable[str],
        *,
        mqtt_url: str | None = None,
        drivers: Mapping[str, Driver] | None = None,
        faults: Sequence[Fault] = (),
        publishing: bool = True,
        meters_per_gateway: int = 8,
        blocks_per_message: int = 96,
        tls: ssl.SSLContext | None = None,
        in_turn: Sequence[Driver] = USUAL_DRIVERS,
        record_minutes: Mapping[str, int] | None = None,
    ) -> None:
        self.clock, self.faults, self.publishing = clock, list(faults), publishing
        self.record = FaultySource(source, self.faults)
        self.mqtt_url = mqtt_url or ""
        self.connections: dict[str, Connection] = {}
        self._minutes = minutes = record_minutes or {}
        self._drivers = _assign(list(meters), drivers or {}, faults, in_turn, minutes)
        self._blocks_per_message, self._tls = blocks_per_message, tls
        self._broker = None if mqtt_url else EmbeddedBroker()
        modbus, dlms = (_buses(self._served_by(driver), meters_per_gateway) for driver in ("modbus", "dlms"))
        models = {meter: Model(record_minutes=length) for meter, length in minutes.items()}
        self.gateways = [Gateway(self.record, clock, units, record_minutes=minutes) for units in modbus]
        self.dlms_gateways = [
            DlmsGateway(self.record, clock, units, framing=framing, models=models)
            for units, framing in zip(dlms, cycle(_DLMS_FRAMINGS))
        ]
        self._all_gateways: list[Gateway | DlmsGateway] = [*self.gateways, *self.dlms_gateways]
        self._units = {
            meter: (gateway, unit)
            for gateway, units in zip(self._all_gateways, modbus + dlms, strict=True)
            for unit, meter in units.items()
        }
        self._applied: dict[str, tuple[bool, int]] = {}

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            if self._broker:
                self.mqtt_url = (await stack.enter_async_context(self._broker)).url
            self.mqtt = MqttMeters(
                self.record,
                self.clock,
                self._served_by("mqtt"),
                self.mqtt_url,
                faults=self.faults,
                blocks_per_message=self._blocks_per_message,
                listening=lambda: self.publishing and (self._broker is None or self._broker.has_subscriber),
                tls=self._tls,
                record_minutes=self._minutes,
            )
            self._apply_polled_faults()
            self._log_events()
            for gateway in self._all_gateways:
                await stack.enter_async_context(gateway)
            self.connections = {meter: self._connection(meter) for meter in self._drivers}
            self._tasks = [asyncio.create_task(self._follow_faults())]
            if self._served_by("mqtt"):
                self._tasks.append(asyncio.create_task(self.mqtt.run()))
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        async with self._stack:
            for task in self._tasks:
                task.cancel()
            for outcome in await asyncio.gather(*self._tasks, return_exceptions=True):
                if isinstance(outcome, Exception):
                    raise outcome

    def drop_connections(self) -> None:
        self.mqtt.drop_connection()
        for gateway in self._all_gateways:
            gateway.drop_connections()

    def _served_by(self, driver: Driver) -> list[str]:
        return [meter for meter, own in self._drivers.items() if own == driver]

    def _connection(self, meter: str) -> Connection:
        if meter not in self._units:
            return Connection("mqtt", record_minutes=self._minutes.get(meter))
        gateway, unit = self._units[meter]
        if isinstance(gateway, DlmsGateway):  # Its meters state their own record length.
            return Connection("dlms", gateway.address, unit)
        return Connection("modbus", gateway.address, unit, gateway.profile(unit), self._minutes.get(meter))

    def _log_events(self) -> None:
        """A DLMS meter logs its power failures and reversed currents."""
        for meter, (gateway, unit) in self._units.items():
            if isinstance(gateway, DlmsGateway):
                for fault in (each for each in self.faults if each.meter in (None, meter) and each.kind in _EVENTS):
                    moments = fault.since or self.record.start, fault.until
                    gateway.faults(unit).events += [
                        (at, code) for at, code in zip(moments, _EVENTS[fault.kind], strict=True) if at
                    ]

    async def _follow_faults(self) -> None:
        while True:
            for _ in range(DROP_TICKS):
                await asyncio.sleep(TICK_SECONDS)
                self._apply_polled_faults()
            now = self.clock.now()
            for meter in self._drivers:
                if "drop-connections" not in active(self.faults, meter, now):
                    continue
                if meter in self._units:
                    self._units[meter][0].drop_connections()
                else:
                    self.mqtt.drop_connection()

    def _apply_polled_faults(self) -> None:
        """Apply only the changes, so that faults set directly on a gateway remain in force."""
        now = self.clock.now()
        for meter, (gateway, unit) in self._units.items():
            faults = active(self.faults, meter, now)
            mute, seconds = "dead" in faults or "silent" in faults, faults["drift"].seconds if "drift" in faults else 0
            if self._applied.get(meter, (False, 0)) != (mute, seconds):
                self._applied[meter] = mute, seconds
                gateway.faults(unit).dead, gateway.faults(unit).clock_offset = mute, timedelta(seconds=seconds)


def _buses(meters: list[str], size: int) -> list[dict[int, str]]:
    return [dict(enumerate(meters[first : first + size], 1)) for first in range(0, len(meters), size)]


def _assign(
    meters: list[str],
    told: Mapping[str, Driver],
    faults: Sequence[Fault],
    in_turn: Sequence[Driver],
    named: Iterable[str],
) -> dict[str, Driver]:
    if odd := [driver for driver in in_turn if driver not in get_args(Driver)]:
        raise ValueError(f"{odd[0]!r} is not a driver: choose from {', '.join(get_args(Driver))}")
    drivers = dict(zip(meters, cycle(in_turn)))
    if unknown := sorted({*told, *named, *(fault.meter for fault in faults if fault.meter)} - set(meters)):
        raise ValueError(f"the bench has no meter {unknown[0]}: it has {', '.join(meters[:30])}")
    for fault in faults:
        if fault.meter and fault.kind in MQTT_ONLY:
            if told.get(fault.meter) in ("modbus", "dlms"):
                protocol = "Modbus" if told[fault.meter] == "modbus" else "DLMS"
                raise ValueError(f"{fault.kind} is an MQTT fault, but {fault.meter} is on {protocol}")
            drivers[fault.meter] = "mqtt"
    return drivers | dict(told)
