"""Takes readings from the drivers to the database."""
