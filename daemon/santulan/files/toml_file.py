"""Reads a TOML file into its model, and names each key that is wrong."""

import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from santulan.errors import Refusal, describe
from santulan.files.limits import MIB, invalid, open_file
from santulan.settings import read_text

Model = TypeVar("Model", bound=BaseModel)
MAX_TOML_BYTES = 8 * MIB


def read_toml(path: Path, model: type[Model]) -> Model:
    open_file(path, MAX_TOML_BYTES).close()
    try:
        document = tomllib.loads(read_text(path), parse_float=Decimal)
    except (ValueError, ArithmeticError, RecursionError) as error:
        raise invalid(path.name, f"is not valid TOML: {error}") from None
    try:
        return model.model_validate(document)
    except ValidationError as error:
        raise invalid(path.name, describe(error)) from None


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name on a refusal that arises while its figures are calculated."""
    try:
        yield
    except Refusal as error:
        raise invalid(path.name, str(error)) from None
