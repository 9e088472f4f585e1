"""The pages of the desk. Each module has the routes of one part of the work."""
