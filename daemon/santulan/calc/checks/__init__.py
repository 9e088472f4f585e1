"""The checks that an officer makes before signing a statement."""
