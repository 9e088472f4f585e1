"""The calculations. They use no database, clock, file or network."""
