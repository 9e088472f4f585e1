"""Async drivers that read interface meters over Modbus and MQTT."""

from santulan_drivers._moved import MOVED
from santulan_drivers.old_names import install

install(MOVED)
