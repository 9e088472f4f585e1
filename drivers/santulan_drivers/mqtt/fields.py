"""Parses a payload's JSON exactly, and finds a field in it by its path."""

import json
import re
from decimal import Decimal
from functools import lru_cache
from typing import Any

from santulan_drivers.mqtt.profiles import METER

_STEP = re.compile(r"\[([^\]=]+)=([^\]]*)\]|([^.\[]+)")


class Unusable(Exception):
    """Why a message, or a block in it, cannot be read."""


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) != len(pairs):
        raise Unusable("an object has the same field twice, so its value is ambiguous")
    return members


# NaN and Infinity stay as text, which is then refused as no number.
parse = json.JSONDecoder(parse_float=Decimal, parse_int=Decimal, parse_constant=str, object_pairs_hook=_object).decode


def member(document: object, path: str, meter: str) -> object:
    """Follow a path of names, array indexes and `[key=value]` choices. Return None where it leads to nothing."""
    if isinstance(document, dict) and (path in document or path.isidentifier()):
        return document.get(path)
    for key, wanted, name, rest in _steps(path):
        document = unquoted(document)
        if isinstance(document, dict):
            if (whole := rest.replace(METER, meter)) in document:  # A field's own name may have dots in it.
                return document[whole]
            document = document.get(name.replace(METER, meter))
        elif not isinstance(document, list):
            return None
        elif key:
            document = _tagged(document, key, wanted.replace(METER, meter))
        else:
            document = document[int(name)] if name.isdecimal() and int(name) < len(document) else None
    return document


@lru_cache(maxsize=1024)
def _steps(path: str) -> list[tuple[str, str, str, str]]:
    """Return each step's key and value, or its name, with the path from there on."""
    return [(step[1] or "", step[2] or "", step[3] or "", path[step.start() :]) for step in _STEP.finditer(path)]


def _tagged(items: list[object], key: str, wanted: str) -> object:
    found = [item for item in items if isinstance(item, dict) and str(item.get(key)) == wanted]
    if len(found) > 1:
        raise Unusable(f"{len(found)} items have {key} {wanted}, so the value is ambiguous")
    return found[0] if found else None


def unquoted(value: object) -> object:
    """Some gateways send an array or an object as a string of JSON."""
    if isinstance(value, str) and value.lstrip().startswith(("[", "{")):
        try:
            return parse(value)
        except (ValueError, RecursionError, ArithmeticError):
            return None
    return value


def shown(value: object) -> str:
    if isinstance(value, list | dict):
        return "an array" if isinstance(value, list) else "an object"
    text = str(value) if isinstance(value, Decimal) else json.dumps(value)
    return text if len(text) <= 40 else text[:40] + "..."
