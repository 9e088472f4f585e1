"""The earlier home of `counting.tally`."""

from santulan_drivers.counting.tally import OpenBlock, Sample, Tally, begin

__all__ = ["OpenBlock", "Sample", "Tally", "begin"]
