"""From the bytes of a JSON file to its values, within stated limits and with no float."""

import codecs
import json
import re
from collections.abc import Collection
from itertools import accumulate
from typing import Any

from santulan.files.limits import MAX_JSON_CONTAINERS, MAX_JSON_DEPTH, MAX_JSON_VALUES, invalid

_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_MARKS = codecs.BOM_UTF8 + codecs.BOM_UTF16_LE


def is_json(start: bytes) -> bool:
    return re.match(rb'\s*(\{|\[\s*[\[{"])', start.replace(b"\0", b"").lstrip(_MARKS)) is not None


def read_json(content: bytes, file: str, keys: Collection[str], encoding: str | None = None) -> Any:
    """Give the document with only these keys, which spares memory. Numbers stay the text that they were written as."""
    if content.count(b",") + content.count(b'"') // 2 > MAX_JSON_VALUES:
        raise invalid(file, f"has more than the limit of {MAX_JSON_VALUES} values: fetch fewer parties at a time")
    if content.count(b"[") + content.count(b"{") > MAX_JSON_CONTAINERS:
        raise invalid(file, f"has more than the limit of {MAX_JSON_CONTAINERS} lists and objects: check the file")
    try:
        text = content.decode(encoding or json.detect_encoding(content)).removeprefix("\ufeff").removesuffix("\x1a")
    except (LookupError, ValueError):
        raise invalid(file, "is not UTF-8 text: fetch it again, or name its code page with --encoding") from None
    brackets = re.sub(r"[^\[\]{}]+", "", _STRING.sub("", text))
    if max(accumulate(1 if bracket in "[{" else -1 for bracket in brackets), default=0) > MAX_JSON_DEPTH:
        raise invalid(file, f"is nested deeper than the limit of {MAX_JSON_DEPTH} levels: check the file")

    def kept(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        wanted: dict[str, Any] = {}
        for key, value in pairs:
            if key in keys and wanted.setdefault(key, value) != value:
                raise invalid(file, f"gives {key} two values in one object: fetch the file again")
        return wanted

    try:
        return json.loads(text, parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=kept)
    except json.JSONDecodeError as error:
        cause = f"is not valid JSON at character {error.colno}, and may be cut short: fetch the file again"
        raise invalid(file, cause, error.lineno) from None
