"""Prices reactive energy at a point, from its blocks or from a day's two net registers."""

from functools import partial

import polars as pl

from santulan.rules.book import RuleBook
from santulan.rules.groups import WHOLE_E2, Rules, by_group, lacking, lacking_text, refuse_beyond, scaled
from santulan.rules.keys.deviation import ReactiveRate, VoltageBand
from santulan.units import divide, wide

_INPUTS = ("nominal voltage", "voltage", "reactive energy", "reactive-high register", "reactive-low register")
_AMOUNTS = ("drawal_paise", "injection_paise", "total_paise", "charged_varh")
_RESULTS = {**dict.fromkeys(("rate_millipaise", "voltage_percent_e2", *_AMOUNTS), pl.Int64), "lacks": pl.UInt8}
_BOUNDS = dict.fromkeys(("drawn_varh", "injected_varh", "high_drawn_varh", "low_drawn_varh"), 10**14)
# VArh x millipaise per kVArh is a millionth of a paisa.
_PER_PAISA = 10**6


def price(point_blocks: pl.DataFrame, book: RuleBook) -> pl.DataFrame:
    """Each block's charge, + receivable, with the rate in millipaise per kVArh.

    `charged_varh` is the energy that the entity pays for, less any that it is paid for.
    """
    return _priced(point_blocks, book, registers=False)


def price_registers(point_days: pl.DataFrame, book: RuleBook) -> pl.DataFrame:
    """As `price`, from each day's net drawal while the voltage was high and while it was low."""
    return _priced(point_days, book, registers=True)


def _priced(rows: pl.DataFrame, book: RuleBook, *, registers: bool) -> pl.DataFrame:
    refuse_beyond(rows, _BOUNDS)
    work = partial(_charge, registers=registers)
    results = by_group(rows.drop("class", strict=False), book, "reactive.", work, _RESULTS)
    return rows.with_columns(results).with_columns(unpriced=lacking_text(pl.col("lacks"), _INPUTS)).drop("lacks")


def _charge(rules: Rules, rows: pl.DataFrame, *, registers: bool) -> pl.DataFrame:
    form = rules.value("reactive.form")
    if form == "none":
        return rows.with_columns(rate_millipaise=None, voltage_percent_e2=None, lacks=0, **dict.fromkeys(_AMOUNTS, 0))
    two_way = form == "two-way"
    rows = _from_registers(rows) if registers else _from_blocks(rules, rows, two_way=two_way)
    drawal, injection = (
        pl.col(f"{way}_harms") - (pl.col(f"{way}_helps") if two_way else 0) for way in ("drawal", "injection")
    )

    def paise(varh: pl.Expr) -> pl.Expr:
        return -divide(wide(varh) * wide("rate_millipaise"), _PER_PAISA).cast(pl.Int64)

    return (
        rows.with_columns(rate_millipaise=_rate(rules))
        .with_columns(drawal_paise=paise(drawal), injection_paise=paise(injection), charged_varh=drawal + injection)
        .with_columns(total_paise=pl.col("drawal_paise") + pl.col("injection_paise"))
        .with_columns(pl.when(pl.col("lacks") == 0).then(pl.col(_AMOUNTS)))
    )


def _from_blocks(rules: Rules, blocks: pl.DataFrame, *, two_way: bool) -> pl.DataFrame:
    """Drawal harms a low voltage and helps a high one; injection does the reverse."""
    band: VoltageBand = rules.value("reactive.band_percent")
    voltage, nominal = pl.col("voltage_v").cast(pl.Int64) * WHOLE_E2, pl.col("nominal_v").cast(pl.Int64)
    low, high = voltage < nominal * scaled(band.low, 2), voltage > nominal * scaled(band.high, 2)
    drawn, injected = pl.col("drawn_varh"), pl.col("injected_varh")
    unread = (low & drawn.is_null()) | (high & injected.is_null())
    if two_way:
        unread |= (high & drawn.is_null()) | (low & injected.is_null())
    needs = {"nominal voltage": nominal.is_null(), "voltage": voltage.is_null(), "reactive energy": unread}
    return blocks.with_columns(
        voltage_percent_e2=divide(voltage, nominal),
        drawal_harms=pl.when(low).then(drawn).otherwise(0),
        drawal_helps=pl.when(high).then(drawn).otherwise(0),
        injection_harms=pl.when(high).then(injected).otherwise(0),
        injection_helps=pl.when(low).then(injected).otherwise(0),
        lacks=lacking(needs, _INPUTS),
    )


def _from_registers(days: pl.DataFrame) -> pl.DataFrame:
    """The meter has applied the voltage band itself."""
    high, low = pl.col("high_drawn_varh").cast(pl.Int64), pl.col("low_drawn_varh").cast(pl.Int64)
    return days.with_columns(
        voltage_percent_e2=None,
        drawal_harms=low.clip(lower_bound=0),
        drawal_helps=high.clip(lower_bound=0),
        injection_harms=(-high).clip(lower_bound=0),
        injection_helps=(-low).clip(lower_bound=0),
        lacks=lacking({"reactive-high register": high.is_null(), "reactive-low register": low.is_null()}, _INPUTS),
    )


def _rate(rules: Rules) -> pl.Expr:
    rate: ReactiveRate = rules.value("reactive.rate")
    first = pl.lit(scaled(rate.paise, 3), pl.Int64)
    if not rate.yearly_rise_paise:
        return first
    month: int = rules.value("reactive.rise_month")
    day = pl.col("date").dt
    year = day.year().cast(pl.Int64) - (day.month() < month).cast(pl.Int64)
    rises = year - (rate.since.year - (rate.since.month < month))
    return first + rises.clip(lower_bound=0) * scaled(rate.yearly_rise_paise, 3)
