from datetime import UTC, date, datetime
from decimal import ROUND_HALF_UP, Decimal
from fractions import Fraction
from importlib.resources import files

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from santulan.blocks import Period, add_months, block_of
from santulan.errors import Refusal
from santulan.settings import Settings, load_settings
from santulan.units import divide, indian, nearest, share, wide


def test_a_block_is_found_in_indian_time():
    assert block_of(datetime(2025, 7, 27, 18, 29, 59, tzinfo=UTC)) == (date(2025, 7, 27), 96)
    assert block_of(datetime(2025, 7, 27, 18, 30, tzinfo=UTC)) == (date(2025, 7, 28), 1)


@pytest.mark.parametrize(
    ("span", "text", "first", "last"),
    [
        ("week", "2025-08-03", "2025-07-28", "2025-08-03"),
        ("month", "2024-02", "2024-02-01", "2024-02-29"),
        ("month", "2025-12", "2025-12-01", "2025-12-31"),
        ("year", "2099-00", "2099-04-01", "2100-03-31"),
    ],
)
def test_periods(span, text, first, last):
    period = Period.parse(span, text)
    assert (str(period.first), str(period.last)) == (first, last)
    assert period.next().previous() == period


@pytest.mark.parametrize(
    ("span", "text"), [("day", "2025-02-29"), ("month", "2025-13"), ("year", "2025-27"), ("week", "9999-12-31")]
)
def test_a_period_that_does_not_exist_is_refused_with_an_example(span, text):
    with pytest.raises(Refusal, match="write it like 2025"):
        Period.parse(span, text)


def test_a_month_later_stops_at_the_months_end():
    assert [add_months(date(2024, 1, 31), n) for n in (1, -2)] == [date(2024, 2, 29), date(2023, 11, 30)]


@given(st.integers(-(10**18), 10**18), st.one_of(st.integers(1, 12), st.integers(1, 10**9)))
def test_rounding_is_half_away_from_zero_on_values_and_columns(top, bottom):
    expected = int((Decimal(top) / bottom).quantize(1, ROUND_HALF_UP))
    assert nearest(Fraction(top, bottom)) == expected
    assert pl.select(divide(wide(pl.lit(top)), bottom)).item() == expected


@given(st.integers(-(10**12), 10**12), st.lists(st.integers(0, 10**9), min_size=1).filter(any))
def test_shares_add_back_and_each_is_within_a_unit(total, weights):
    parts = share(total, dict(enumerate(weights)))
    assert sum(parts.values()) == total
    assert all(abs(parts[n] - Fraction(total * weight, sum(weights))) < 1 for n, weight in enumerate(weights))


def test_indian_grouping():
    values = Decimal("1234567.89"), -100000, 999, Decimal("-0.50")
    assert [indian(value) for value in values] == ["12,34,567.89", "-1,00,000", "999", "-0.50"]


def test_the_commented_settings_state_the_real_defaults(tmp_path):
    lines = (files("santulan") / "santulan.toml").read_text().splitlines()
    settings = [
        line.removeprefix("# ") for line in lines if line.startswith("[") or (line.startswith("# ") and " = " in line)
    ]
    (tmp_path / "santulan.toml").write_text("\n".join(settings))
    assert len(settings) > 15 and load_settings(tmp_path) == Settings()


def test_a_misspelt_setting_is_refused_by_name_without_showing_secrets(tmp_path):
    (tmp_path / "santulan.toml").write_text('[database]\nuri = "postgresql://u:hunter2@h/d"')
    with pytest.raises(Refusal, match=r"database\.uri: unknown key") as refusal:
        load_settings(tmp_path)
    assert "hunter2" not in str(refusal.value)


def test_the_environment_or_a_file_that_it_names_overrides_the_settings(tmp_path, monkeypatch):
    (tmp_path / "santulan.toml").write_text(
        '[database]\nurl = "old"\n[daemon]\nlisten = "127.0.0.1:1"', encoding="utf-16"
    )
    (tmp_path / "secret").write_text("new\n")
    monkeypatch.setenv("SANTULAN_DATABASE_URL_FILE", str(tmp_path / "secret"))
    monkeypatch.setenv("SANTULAN_HTTP_LISTEN", "127.0.0.1:2")
    settings = load_settings(tmp_path)
    assert (settings.database.url.get_secret_value(), settings.daemon.listen) == ("new", "127.0.0.1:2")
