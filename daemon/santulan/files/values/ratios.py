"""CT and PT ratios as a nameplate or a spreadsheet's formula gives them."""

import re
from fractions import Fraction

from santulan.units import rounded

_SIDE = r"([0-9]{1,9}(?:\.[0-9]{1,9})?)(k?)([av]?)"
_QUOTIENT = re.compile(rf"=?{_SIDE}[/:]{_SIDE}")
_ROOT_THREE = re.compile(r"/(?:\u221a|sqrt|root|rt)\(?3\)?")
_LONG_DECIMAL = re.compile(r"[0-9]{1,9}\.([0-9]{1,30})")
_LEAST_SECONDARY_VOLTS = 50
_KILO = 1000


def plain_ratio(cell: str, places: int) -> str:
    """`1600/1`, `220 kV/110 V` or a formula's long value as a decimal of at most `places`. Other cells are kept."""
    text, roots = _ROOT_THREE.subn("", "".join(cell.lower().split()))
    if roots not in (0, 2):
        return cell
    if long := _LONG_DECIMAL.fullmatch(text):
        return f"{rounded(Fraction(text), places):f}" if len(long[1]) > places else cell
    found = _QUOTIENT.fullmatch(text)
    if not found or not Fraction(found[4]):
        return cell
    primary, secondary = Fraction(found[1]), Fraction(found[4])
    if not found[2] + found[3] and secondary >= _LEAST_SECONDARY_VOLTS and primary < _KILO:
        raise ValueError(f"may have kV over V: write both units, like {found[1]}kV/{found[4]}V")
    # A unit written once, after the secondary, is that of both sides.
    primary_kilo = found[2] or (found[5] and not found[3])
    if found[2] and not found[5] + found[6] and secondary < 1:
        raise ValueError(f"may have kV on both sides: write both units, like {found[1]}kV/{found[4]}kV")
    ratio = primary * (_KILO if primary_kilo else 1) / (secondary * (_KILO if found[5] else 1))
    return f"{rounded(ratio, places):f}"
