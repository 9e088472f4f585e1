"""The base of every structured value in a pack."""

from pydantic import BaseModel, ConfigDict


class Shape(BaseModel):
    """A value that cannot change, and in which an unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
