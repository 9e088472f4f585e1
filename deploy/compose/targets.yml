# The daemon, as Prometheus's container sees it.
- targets: ["daemon:9650"]
