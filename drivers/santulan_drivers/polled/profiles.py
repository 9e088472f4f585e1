"""Reads a meter profile from a TOML file."""

import tomllib
from decimal import Decimal
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ValidationError

Model = TypeVar("Model", bound=BaseModel)


class InvalidProfile(ValueError):
    """A profile that cannot be used. The message names the file, the key and the cause."""


def read_profile(path: Path, model: type[Model]) -> Model:
    try:
        return model.model_validate(tomllib.loads(path.read_text("utf-8-sig"), parse_float=Decimal))
    except ValidationError as error:
        faults = (
            ": ".join(filter(None, (".".join(map(str, fault["loc"])), fault["msg"].removeprefix("Value error, "))))
            for fault in error.errors()
        )
        raise InvalidProfile(f"{path}: {'; '.join(faults)}") from None
    except (OSError, ValueError) as error:
        raise InvalidProfile(f"{path}: cannot be read as TOML: {error}") from None
