"""Runs work in a fresh process, times it against its baseline, and words the result."""

import multiprocessing
import os
import resource
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from statistics import median
from typing import NamedTuple

# A child of the fork server inherits neither the caches nor the peak memory of the process that asked for it.
_PROCESSES = multiprocessing.get_context("forkserver")
shared_number = _PROCESSES.RawValue
fresh_processes = True  # A quick run does without them: starting them would be most of its time.


class Sample(NamedTuple):
    seconds: float
    peak_mib: float

    def __str__(self):
        return f"{self.seconds:.3g} s, {self.peak_mib:,.0f} MiB"


class Figure(NamedTuple):
    """`met` is None where there is no target."""

    work: str
    measured: str
    target: str = ""
    met: bool | None = None

    def __str__(self):
        verdict = "" if self.met is None else f" [{self.target}: {'met' if self.met else 'MISSED'}]"
        return f"{self.work}: {self.measured}{verdict}"


def peak_mib():
    peak = max(resource.getrusage(whose).ru_maxrss for whose in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return peak / (1 << 20 if sys.platform == "darwin" else 1 << 10)


def timed(work, *args):
    began = time.perf_counter()
    work(*args)
    return time.perf_counter() - began


def command(*words):
    """The seconds that a program takes, with its output thrown away."""
    return timed(lambda: subprocess.run(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True))


def _with_peak(work, args):
    return Sample(work(*args), peak_mib())


def apart(work, *args):
    """Run `work`, which returns the seconds that it measured, in a process of its own."""
    if not fresh_processes:
        return _with_peak(work, args)
    with ProcessPoolExecutor(1, _PROCESSES) as pool:
        return pool.submit(_with_peak, work, args).result()


@contextmanager
def beside(serve, *args):
    """Run `serve(pipe, *args)` in a process of its own. It sends a word when ready, and returns when sent None."""
    ours, theirs = _PROCESSES.Pipe()
    process = _PROCESSES.Process(target=serve, args=(theirs, *args))
    process.start()
    theirs.close()
    try:
        ours.recv()
        yield ours
        ours.send(None)
        process.join(30)
    finally:
        process.kill()
        process.join()


def medians(repeats, *trials):
    """Each trial's median time and highest peak. They take turns, so that a change of load falls on all alike."""
    return summed_up([[trial() for trial in trials] for _ in range(repeats)])


def summed_up(rounds):
    return [
        Sample(median(sample.seconds for sample in own), max(sample.peak_mib for sample in own))
        for own in zip(*rounds, strict=True)
    ]


def rate_ratio(work, ours, baseline, least):
    ratio = baseline.seconds / ours.seconds
    return Figure(work, f"{ours}; baseline {baseline}; {ratio:.3g}x its rate", f"{least}x or more", ratio >= least)


def time_ratio(work, ours, baseline, most=None, most_mib=None):
    ratio = ours.seconds / baseline.seconds
    measured = f"{ours}; baseline {baseline}; {ratio:.3g}x its time"
    if most is None:
        return Figure(work, measured)
    if most_mib is None:
        return Figure(work, measured, f"at most {most}x", ratio <= most)
    return Figure(work, measured, f"at most {most}x and {most_mib:,} MiB", ratio <= most and ours.peak_mib <= most_mib)


def load_average():
    return f"{os.getloadavg()[0]:.1f}"
