from tests.drivers.modbus.conftest import idle_clock  # noqa: F401
