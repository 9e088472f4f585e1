"""How one simulated DLMS meter is built, and what can be made to go wrong with it. Change a field at any time."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from fractions import Fraction
from typing import Literal

PASSWORD = "santulan-bench"


@dataclass
class Model:
    password: str = PASSWORD
    encryption_key: bytes | None = None  # With one, the reader's association is ciphered.
    authentication_key: bytes | None = None
    record_minutes: int = 15
    stamps: Literal["start", "end"] = "end"
    deviation: int = 330
    depth_days: int = 35
    columns: tuple[str, ...] | None = None  # The block log's OBIS codes, in order. The default is category B's.
    scalers: Literal["standard", "secure", "registers", "none"] = "standard"  # Where the block log's scalers are.
    float32: bool = False
    wires: Literal[3, 4] = 4
    pt_ratio: Fraction = Fraction(1)  # Its voltages are the source's, divided by this.
    internal_ct_ratio: int = 1
    daily_log_seconds: int = 86_400
    window: int = 1  # HDLC frames sent before it waits, whatever the client has proposed.


@dataclass
class Faults:
    # On the wire. A count is used up by one reply each time, after `spared_replies` good ones.
    dead: bool = False
    spared_replies: int = 0
    lost_replies: int = 0
    corrupt_replies: int = 0  # A byte is damaged.
    late_replies: int = 0  # Held back, then sent just ahead of the bus's next reply.
    dropped_requests: int = 0  # The connection closes instead of a reply.
    broken_transfers: int = 0  # A long reply stops after its first part, and the meter is silent until associated anew.

    # In the meter.
    serial: str | None = None  # Otherwise the meter's name.
    clock_offset: timedelta = timedelta(0)
    events: list[tuple[datetime, int]] = field(default_factory=list)  # Each is in its log once its time has come.
    refused: dict[str, int] = field(default_factory=dict)  # An object's OBIS code, and the result that it gives.
    unanswered: set[str] = field(default_factory=set)  # Objects for which a request gets no reply.

    # In its logs.
    newest_first: bool = False
    refuses_empty_ranges: bool = False
    refuses_ranges: bool = False
    ignores: Literal["nothing", "start", "range"] = "nothing"
    most_rows: int | None = None  # A reply stops after so many rows, with no error.
    most_bytes: int | None = None  # A reply of rows stops after so many bytes, even within a row.
    hides_rows_in_use: bool = False
    null_stamps: Literal["none", "after-first", "all"] = "none"
    stamps: dict[datetime, datetime] = field(default_factory=dict)  # A record's start, and the wrong start it gets.
