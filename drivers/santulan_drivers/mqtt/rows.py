"""Checks an MQTT meter's row when the meter list is imported."""

from collections.abc import Iterator


def check_row(meter: str, address: str | None, unit: int | None) -> Iterator[tuple[str, str]]:
    """Yield each wrong column with its cause."""
    if set(meter) & set("/+#"):
        yield "meter", "has / + or #, which an MQTT topic level cannot: rename it"
