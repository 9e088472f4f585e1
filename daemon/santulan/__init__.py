"""Interface metering and settlement for a State Load Despatch Centre."""

from santulan._moved import MOVED
from santulan_drivers.old_names import install

install(MOVED)
