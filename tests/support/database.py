"""Real databases for tests: TimescaleDB where SANTULAN_TEST_DATABASE_URL names a server, else the embedded one."""

import os
import shutil
import tempfile
import uuid
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import psycopg
import pytest

from santulan.store.embedded import embedded_database

TIMESCALE_URL = os.environ.get("SANTULAN_TEST_DATABASE_URL")


def query(url, sql, *params):
    with psycopg.connect(url, autocommit=True) as connection:
        cursor = connection.execute(sql, params or None)
        return cursor.fetchall() if cursor.description else None


@contextmanager
def embedded_server():
    folder = Path(tempfile.mkdtemp(prefix="santulan-"))
    try:
        with embedded_database(folder) as url:
            yield url
    finally:
        shutil.rmtree(folder)


def timescale_server():
    if not TIMESCALE_URL:
        pytest.skip("needs TimescaleDB: set SANTULAN_TEST_DATABASE_URL")
    return TIMESCALE_URL


@contextmanager
def empty_database(server_url):
    name = f"santulan_{uuid.uuid4().hex[:12]}"
    query(server_url, f"create database {name}")
    try:
        parts = urlsplit(server_url)
        yield f"{parts.scheme}://{parts.netloc}/{name}" + (f"?{parts.query}" if parts.query else "")
    finally:
        query(server_url, f"drop database {name} with (force)")
