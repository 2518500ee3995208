"""All that is known of a study. Its result is made from this, whether it was run or loaded."""

import itertools
import json
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from modelc.runtime.exponentials import Array
from modelc.studies.running.points import Points
from modelc.studies.running.runs import Task

Finished = tuple[int, Array, str]


class Block(NamedTuple):
    """Runs that have finished together, with no remark."""

    runs: np.ndarray
    numbers: Array


def one_by_one(finished: Iterable[Finished | Block]) -> list[Finished]:
    """Take the blocks apart."""
    return [
        run
        for item in finished
        for run in (
            zip(item.runs.tolist(), item.numbers, itertools.repeat(""))
            if isinstance(item, Block)
            else [item]
        )
    ]


NOT_DONE = "This run was not done, or its record is damaged. Repeat the call to do it."


class StudyLedger:
    """The settings as JSON values, the points, and a row of numbers and a remark for each run."""

    def __init__(self, settings: dict[str, Any], points: Points, width: int) -> None:
        self.settings, self.points, self.width = settings, points, width
        self.numbers = np.full((len(points), width), np.nan)
        self.remarks = np.full(len(points), None, object)
        self.remarks[:] = NOT_DONE  # One string for all, which np.full would copy.
        self.done = np.zeros(len(points), bool)

    @classmethod
    def blank(cls, task: Task, points: Points) -> "StudyLedger":
        """Begin a study. A parameter that is varied has no place among the settings."""
        settings = json.loads(json.dumps(task.describe(), default=float))
        for name in points.columns:
            settings["parameters"].pop(name, None)
        return cls(settings, points, task.width)

    def enter(self, finished: Iterable[Finished | Block]) -> None:
        for item in finished:
            run, numbers, remark = (*item, "") if isinstance(item, Block) else item
            self.numbers[run], self.remarks[run], self.done[run] = numbers, remark, True
