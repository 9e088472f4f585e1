"""The Modbus driver: load profiles and cumulative registers over TCP, RTU over TCP and serial lines."""
