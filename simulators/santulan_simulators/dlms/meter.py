"""The objects of a simulated category B meter, and its answer to each GET."""

from collections.abc import Callable, Iterable, Sequence
from datetime import datetime, timedelta
from functools import cache

from santulan_simulators.clock import Clock
from santulan_simulators.dlms import encoding
from santulan_simulators.dlms.encoding import array, column, integer, structure, text
from santulan_simulators.dlms.faults import Faults, Model
from santulan_simulators.dlms.logs import DAILY_COLUMNS, Logs, Row, unit_of
from santulan_simulators.source import Source

Answer = bytes | int | None  # The data, or the code of a refusal, or no reply at all.
Rows = Callable[[datetime | None, datetime | None], Iterable[Row]]

CLOCK, SERIAL, DEVICE_NAME, COUNTER = "0.0.1.0.0.255", "0.0.96.1.0.255", "0.0.42.0.0.255", "0.0.43.1.2.255"
BLOCK_LOG, DAILY_LOG, DAILY_SCALERS = "1.0.99.1.0.255", "1.0.99.2.0.255", "1.0.94.91.5.255"
_BLOCK_SCALERS = {"standard": "1.0.94.91.4.255", "secure": "1.0.99.1.128.255"}
_EVENT_LOGS = {f"0.0.99.98.{number}.255": number for number in range(6)}
_PUBLIC = (CLOCK, SERIAL, DEVICE_NAME, COUNTER)
_DENIED, _UNDEFINED, _NO_DATA, _OTHER_REASON = 3, 4, 14, 250
_DATA, _REGISTER, _PROFILE, _CLOCK = 1, 3, 7, 8


@cache
def _column_list(codes: Sequence[str], class_id: int, attribute: int, with_clock: bool) -> bytes:
    return array([column(_CLOCK, CLOCK)] * with_clock + [column(class_id, code, attribute) for code in codes])


class Meter:
    def __init__(self, name: str, source: Source, clock: Clock, model: Model) -> None:
        self.name, self.model, self.faults = name, model, Faults()
        self.reader_counter = self.own_counter = 0  # The last invocation counters, received and sent.
        self._logs = Logs(name, source, clock, model, self.faults)

    def get(self, public: bool, class_id: int, code: str, attribute: int, selection: bytes) -> Answer:
        if code in self.faults.unanswered:
            return None
        if code in self.faults.refused or (public and code not in _PUBLIC):
            return self.faults.refused.get(code, _DENIED)
        if attribute == 1:
            return encoding.octets(encoding.obis(code))
        if class_id == _PROFILE:
            return self._profile(code, attribute, selection)
        if (class_id, code, attribute) == (_CLOCK, CLOCK, 2):
            return encoding.stamp(self._logs.now, self.model.deviation)
        if (class_id, attribute) == (_REGISTER, 3) and code in self._logs.block_columns:
            return self._scaler(code) if self.model.scalers in ("standard", "registers") else _DENIED
        return self._name_plate().get(code, _UNDEFINED) if (class_id, attribute) == (_DATA, 2) else _UNDEFINED

    def _name_plate(self) -> dict[str, bytes]:
        serial, model = self.faults.serial or self.name, self.model
        return {
            SERIAL: text(serial),
            DEVICE_NAME: encoding.octets(f"SIM{serial}".encode()[:16]),
            COUNTER: b"\x06" + self.reader_counter.to_bytes(4),
            "0.0.96.1.1.255": text("Santulan simulator"),
            "1.0.0.2.0.255": text("1.0"),
            "0.0.96.1.4.255": integer(2025),
            "0.0.94.91.11.255": text("D4" if model.encryption_key else "B"),
            "0.0.94.91.9.255": integer(model.wires - 3),
            "1.0.0.4.2.255": integer(model.internal_ct_ratio),
            "1.0.0.4.3.255": integer(1),
            "1.0.0.8.4.255": integer(60 * model.record_minutes),
        }

    def _scaler(self, code: str) -> bytes:
        return encoding.scaler(self._logs.exponent(code), unit_of(code))

    def _profile(self, code: str, attribute: int, selection: bytes) -> Answer:
        logs, model = self._logs, self.model
        scaled = {_BLOCK_SCALERS.get(model.scalers): logs.block_columns, DAILY_SCALERS: DAILY_COLUMNS}
        if codes := scaled.get(code):
            if attribute == 2:
                return array([structure(*map(self._scaler, codes))])
            return _column_list(codes, _REGISTER, 3, False) if attribute == 3 else _UNDEFINED
        rows: Rows
        if code == BLOCK_LOG:
            rows, seconds, columns = logs.records, logs.period.seconds, (logs.block_columns, _REGISTER)
        elif code == DAILY_LOG:
            rows, seconds, columns = logs.midnights, model.daily_log_seconds, (DAILY_COLUMNS, _REGISTER)
        elif (number := _EVENT_LOGS.get(code)) is not None:
            rows, seconds, columns = lambda *_: logs.events(number), 0, ((f"0.0.96.11.{number}.255",), _DATA)
        else:
            return _UNDEFINED
        match attribute:
            case 2:
                return self._rows(rows, selection, periodic=code == BLOCK_LOG)
            case 3:
                return _column_list(*columns, 2, True)
            case 4:
                return integer(seconds)
            case 7:
                return integer(0 if self.faults.hides_rows_in_use else sum(1 for _ in rows(None, None)))
            case 8:
                return integer(timedelta(model.depth_days) // timedelta(0, seconds) if seconds else 100)
        return _UNDEFINED

    def _rows(self, rows: Rows, selection: bytes, periodic: bool) -> Answer:
        """Like many real meters, it refuses reading by entry, and does not answer a range with no length."""
        faults, first, last = self.faults, None, None
        if selection and faults.ignores != "range":
            if faults.refuses_ranges or (ends := encoding.selected_range(selection)) is None:
                return _OTHER_REASON
            if ends[0] == ends[1]:
                return None
            first, last = None if faults.ignores == "start" else ends[0], ends[1]
        chosen = list(rows(first, last))[:: -1 if faults.newest_first else 1][: faults.most_rows]
        if not chosen and faults.refuses_empty_ranges:
            return _NO_DATA
        stamped = {"none": len(chosen), "after-first": 1, "all": 0}[faults.null_stamps] if periodic else len(chosen)
        encoded = [
            structure(encoding.stamp(moment, self.model.deviation) if number < stamped else encoding.NULL, *cells)
            for number, (moment, cells) in enumerate(chosen)
        ]
        return array(encoded)[: faults.most_bytes]
