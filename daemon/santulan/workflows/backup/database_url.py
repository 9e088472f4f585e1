"""Keeps a restored settings file from naming the database of the site that was backed up."""

import json
import re
import tomllib
from pathlib import Path

from santulan.errors import Refusal
from santulan.settings import SETTINGS_FILE, read_text
from santulan.store.database import parse_url

_URL_LINE = re.compile(r"""^[ \t]*(database\.)?url[ \t]*=.*$""", re.MULTILINE)
_SECTION = re.compile(r"^[ \t]*\[[ \t]*database[ \t]*\].*$", re.MULTILINE)


def written_url(home: Path) -> str | None:
    """Read the database URL in the settings file itself, whatever the environment says."""
    path = home / SETTINGS_FILE
    return _url_in(read_text(path)) if path.exists() else None


def _url_in(text: str) -> str | None:
    url: str | None = tomllib.loads(text).get("database", {}).get("url")
    return url


def same_database(first: str, second: str | None) -> bool:
    """Say whether two URLs name one database, perhaps with different roles."""
    if second is None:
        return False
    one, other = parse_url(first), parse_url(second)
    return all(one.get(key) == other.get(key) for key in ("host", "hostaddr", "port", "dbname", "service"))


def write_url(home: Path, url: str | None) -> None:
    """Put this URL in the settings file, or none. The rest of the file stays as it is."""
    path = home / SETTINGS_FILE
    text = read_text(path)
    if _url_in(text) is not None:
        # Other sections have a `url` too, so try each such line.
        without = (text[: line.start()] + text[line.end() :] for line in _URL_LINE.finditer(text))
        text = next((each for each in without if _url_in(each) is None), text)
    if url is not None and _url_in(text) is None:
        line = f"\nurl = {json.dumps(url, ensure_ascii=False)}"
        section = _SECTION.search(text)
        text = text[: section.end()] + line + text[section.end() :] if section else f"{text}\n[database]{line}\n"
        path.chmod(0o600 if "password" in parse_url(url) else path.stat().st_mode)
    if _url_in(text) != url:
        raise Refusal(f"{path} names the database that was backed up: change its url by hand, and restore again")
    path.write_text(text, encoding="utf-8")
