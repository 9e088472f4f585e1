"""Simulated Modbus meters behind a gateway or on a serial line."""
