import time

import pytest

from generated import sir
from modelc.limits import OutOfTime, within
from modelc.runtime.marching import check_interrupt
from modelc.runtime.run import Options
from modelc.studies.execution import execute
from modelc.studies.runs import Runs


class Endless:
    width = 1

    def describe(self):
        return {"parameters": {}}

    def __call__(self, point):
        until = time.thread_time() + 20
        while time.thread_time() < until:
            check_interrupt()
        pytest.fail("The run was never stopped.")


def test_the_workers_time_counts_against_a_limit():
    points = Runs.of(sir, None, None, None, Options()).points({"beta": [0.4, 0.5]}, 1)
    with pytest.raises(OutOfTime):
        within(0.3, lambda: execute(Endless(), points, 2, None, None, False))
