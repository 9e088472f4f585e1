"""Simulated meters, gateways and a state grid for test benches."""
