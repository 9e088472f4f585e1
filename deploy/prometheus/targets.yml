# Every daemon's listen address. Prometheus notices a change by itself.
- targets: ["127.0.0.1:9650"]
