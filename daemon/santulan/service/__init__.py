"""The daemon: ingest, jobs, metrics and health."""
