"""What every polled protocol shares: buses, turns, back-off, resuming and saving."""
