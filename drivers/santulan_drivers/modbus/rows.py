"""Checks a Modbus meter's row when the meter list is imported."""

from collections.abc import Iterator

from santulan_drivers.modbus.address import Address

__all__ = ["Address", "check_row"]


def check_row(meter: str, address: str | None, unit: int | None) -> Iterator[tuple[str, str]]:
    """Yield each wrong column with its cause."""
    try:
        Address.parse(address or "")
    except ValueError as error:
        yield "address", str(error)
    if unit is not None and unit > 255:
        yield "unit", f"is {unit}, but a Modbus unit is at most 255"
