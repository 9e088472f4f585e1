"""The drivers' module paths and names of earlier releases, each with the name that it has now."""

MOVED: dict[str, str] = {
    "santulan_drivers.modbus.backoff": "santulan_drivers.polled.backoff",
    "santulan_drivers.modbus.integration": "santulan_drivers.counting.tally",
    "santulan_drivers.modbus.polling": "santulan_drivers.polled.bus",
    "santulan_drivers.modbus.saving": "santulan_drivers.polled.saving",
    "santulan_drivers.modbus.driver:log": "santulan_drivers.polled.driver:log",
}
