import os
import subprocess
import sys

import pytest

from tests.benchmarks.__main__ import CASES
from tests.benchmarks.measuring import Sample, apart, rate_ratio, summed_up, time_ratio
from tests.support.needs import ROOT, environment, program

WITH_A_BROKER = ["mqtt", "busy", "memory"]


@pytest.mark.parametrize("broker", [False, True])
def test_every_case_runs_on_a_tiny_fleet(server_url, broker):
    if broker:
        program("mosquitto")
    names = [name for name in CASES if (name in WITH_A_BROKER) == broker]
    done = subprocess.run(
        [sys.executable, "-m", "tests.benchmarks", "--quick", *names],
        cwd=ROOT,
        env=environment(SANTULAN_TEST_DATABASE_URL=server_url),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert [part.split()[0] for part in done.stdout.split("\n\n")[1:] if "MiB" in part] == names


def test_work_is_measured_in_a_process_of_its_own():
    assert len({os.getpid(), apart(os.getpid).seconds, apart(os.getpid).seconds}) == 3


def test_a_figure_is_the_median_time_and_the_highest_peak_against_its_target():
    rounds = [[Sample(9, 100), Sample(1, 10)], [Sample(4, 300), Sample(2, 10)], [Sample(3, 200), Sample(8, 10)]]
    ours, baseline = summed_up(rounds)
    assert (ours, baseline) == (Sample(4, 300), Sample(2, 10))
    assert [rate_ratio("", ours, baseline, least).met for least in (0.5, 0.6)] == [True, False]
    limits = (2, 300), (1.9, 300), (2, 299)
    assert [time_ratio("", ours, baseline, *limit).met for limit in limits] == [True, False, False]
