"""A read-only DLMS/COSEM driver for the interface meters of IS 15959."""
