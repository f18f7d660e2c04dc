"""What a `ServoBatch` returns."""

import operator
from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from qpik.compiled import Array, Indices
from qpik.simulation.results import Step
from qpik.status import STATUSES

_STATUSES = np.array(STATUSES, object)


@dataclass(slots=True, eq=False)
class Steps:
    """One tick's commands for N robots: `Step`'s fields as arrays, each with N entries.

    `steps[n]` is one robot's `Step`, and `steps.status == "arrived"` compares entry by entry.
    """

    qd: Array
    q: Array
    status: NDArray[np.object_]
    arrived: NDArray[np.bool_]
    position_error: Array
    rotation_error: Array
    slack: Array
    scale: Array
    task_errors: Array
    set_point: Array
    time: Array

    def __len__(self) -> int:
        return len(self.q)

    def __getitem__(self, robot: int) -> Step:
        columns = [getattr(self, each.name) for each in fields(self)]
        robot = operator.index(robot)
        return Step(*(each[robot].copy() if each.ndim > 1 else each.item(robot) for each in columns))

    def __iter__(self) -> Iterator[Step]:
        return (self[robot] for robot in range(len(self)))


def unpack_steps(values: Array, cuts: tuple[slice, ...], statuses: Indices) -> Steps:
    """Return copies of the fields in each robot's `Output.values`."""
    position_error, rotation_error, scale, arrived, time = values[:, : cuts[0].start].T.copy()
    qd, q, slack, task_errors, set_point = (values[:, cut].copy() for cut in cuts)
    return Steps(
        qd=qd,
        q=q,
        status=_STATUSES[statuses],
        arrived=arrived > 0,
        position_error=position_error,
        rotation_error=rotation_error,
        slack=slack,
        scale=scale,
        task_errors=task_errors.reshape(len(values), -1, 2),
        set_point=set_point,
        time=time,
    )
