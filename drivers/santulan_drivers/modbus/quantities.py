"""A profile's energy, frequency and voltage, from the counts in their registers."""

from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction

from santulan_drivers.modbus.decoding import Count, Decoder
from santulan_drivers.modbus.profile import COUNTERS, QUANTITIES, Register

Counts = Mapping[str, Count | None]  # By the names of `Register.parts`.

_ROOT_THREE = Fraction("1.732050807569")
_LARGEST_EXPONENT = 12


class Quantities:
    """The live values of a meter, or those of one record."""

    def __init__(self, registers: Mapping[str, Register]) -> None:
        self._given = {name: (registers[name], Decoder(registers[name])) for name in QUANTITIES if name in registers}
        self._derived = {name for name, (register, _) in self._given.items() if register.derived}
        self.plain = not self._derived and "reverse_wh" in registers  # Whether each value is just its own register's.

    def values(self, counts: Counts, pt_ratio: Decimal | int = 1) -> list[int | None]:
        """Return each quantity in thousandths of its unit, in the order of a Reading's fields."""
        values: list[int | None] = []
        for name in QUANTITIES:
            if name in self._given:
                count = self.count(name, counts, pt_ratio) if name in self._derived else counts[name]
                values.append(None if count is None else self._given[name][1].milli(count))
            else:
                values.append(0 if name == "reverse_wh" else None)  # An import-only meter has no such counter.
        return values

    def count(self, name: str, counts: Counts, pt_ratio: Decimal | int = 1) -> Count | None:
        """A value with all its registers taken into account, before its fixed `scale`."""
        register = self._given[name][0]
        terms = [counts[name], *(counts[f"{name}.plus.{number}"] for number in range(len(register.plus)))]
        if None in terms or (factor := self._factor(name, counts)) is None:
            return None
        if register.secondary:
            factor *= Fraction(pt_ratio)
        return sum(term or 0 for term in terms) * (factor * _ROOT_THREE if register.to_neutral else factor)

    def steps_and_moduli(self, counts: Counts) -> tuple[list[int], list[int | None]]:
        """Return the resolution of each counter, and the total at which it wraps, in thousandths."""
        steps: list[int] = [0] * len(COUNTERS)
        moduli: list[int | None] = [None] * len(COUNTERS)
        for index, name in enumerate(COUNTERS):
            if (count := counts.get(name)) is not None:
                register, decoder = self._given[name]
                factor = (name in self._derived and self._factor(name, counts)) or 1
                steps[index] = decoder.milli(decoder.step(count) * factor)
                moduli[index] = register.modulus and decoder.milli(register.modulus * factor)
        return steps, moduli

    def _factor(self, name: str, counts: Counts) -> Count | None:
        """Return the scale that the meter holds in its registers, or None if that cannot be one."""
        exponent, multiplier = counts.get(f"{name}.exponent", 0), counts.get(f"{name}.multiplier", 1)
        if exponent is None or multiplier is None or abs(int(exponent)) > _LARGEST_EXPONENT or multiplier <= 0:
            return None
        return multiplier * Fraction(10) ** int(exponent)
