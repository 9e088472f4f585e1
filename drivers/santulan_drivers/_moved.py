"""The drivers' module paths and names of earlier releases, each with the name that it has now."""

MOVED: dict[str, str] = {}
