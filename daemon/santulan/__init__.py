"""Interface metering and settlement for a State Load Despatch Centre."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from santulan._moved import MOVED
from santulan_drivers.old_names import install

if TYPE_CHECKING:
    from santulan.api import OpenSite, open_site, price, read
    from santulan.errors import Refusal

__all__ = ["OpenSite", "Refusal", "open_site", "price", "read"]

install(MOVED)


def __getattr__(name: str) -> Any:
    """Load the Python interface on its first use, so that `import santulan` stays light."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("santulan.errors" if name == "Refusal" else "santulan.api"), name)


def __dir__() -> list[str]:
    return [*globals(), *__all__]
