"""Each file in invalid/ gives the error that expected.toml holds for it. Its name starts with its kind."""

import tomllib
from functools import partial
from pathlib import Path

import pytest

from santulan.errors import InvalidFile
from santulan.files.formats.fictmtrs import read_formulae
from santulan.files.formats.master_dat import read_master
from santulan.files.formats.sem import read_sem
from santulan.files.reader import read_kind
from santulan.kinds import KINDS
from santulan.kinds.inputs import PRICE_BLOCKS

FOLDER = Path(__file__).parent / "invalid"
EXPECTED = tomllib.loads((FOLDER / "expected.toml").read_text())
READERS = {kind.name: partial(read_kind, kind=kind) for kind in (*KINDS.values(), PRICE_BLOCKS)} | {
    "sem": partial(read_sem, frequency_codes={}),
    "master": read_master,
    "formulae": partial(read_formulae, known_points=["AB-01"]),
}


@pytest.mark.parametrize("name", sorted({*EXPECTED, *(path.name for path in FOLDER.glob("*.*.*"))}))
def test_an_invalid_file_gives_its_error(name):
    with pytest.raises(InvalidFile) as refusal:
        READERS[name.partition(".")[0]](FOLDER / name)
    assert str(refusal.value).removeprefix(name).lstrip(",: ").startswith(EXPECTED[name])
