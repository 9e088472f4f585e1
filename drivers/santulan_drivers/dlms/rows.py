"""Checks a DLMS meter's row when the meter list is imported."""

from collections.abc import Iterator

from santulan_drivers.dlms.address import Address

__all__ = ["Address", "check_row"]


def check_row(meter: str, address: str | None, unit: int | None) -> Iterator[tuple[str, str]]:
    """Yield each wrong column with its cause."""
    column = "address"
    try:
        bus, column = Address.parse(address or ""), "unit"
        bus.check_unit(unit)
    except ValueError as error:
        yield column, str(error)
