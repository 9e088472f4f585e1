"""From meter readings to the energy of points and entities. Pure."""
