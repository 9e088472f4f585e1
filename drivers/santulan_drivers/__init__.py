"""Async drivers that read interface meters over Modbus and MQTT."""
