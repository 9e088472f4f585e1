"""The version of this release. Each run records it."""

VERSION = "0.2.0"
