"""What IK queries return."""

import itertools
import operator
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, overload

import numpy as np
from numpy.typing import NDArray

from qpik.compiled import Array
from qpik.status import Status


@dataclass(slots=True, eq=False)
class IKResult:
    """The answer to one IK query.

    Attributes:
        q: (dof,), within the joint limits unless the method ignores them. On failure it is the nearest miss.
        success: Whether `q` meets every task within tolerance, and every constraint.
        status: "solved", or the reason why not.
        position_error: At `q`, in m: the largest of any task.
        rotation_error: Likewise, in rad.
        iterations: The steps computed, over all searches.
        searches: The starts tried.
        task_errors: (tasks, 2): each task's position error in m and rotation error in rad, at `q`.
    """

    q: Array
    success: bool
    status: Status
    position_error: float
    rotation_error: float
    iterations: int
    searches: int
    task_errors: Array

    def __bool__(self) -> bool:
        return self.success


@dataclass(slots=True, eq=False)
class IKResults:
    """The answers to N queries: `IKResult`'s fields as arrays, each with N entries.

    `results[n]` is one `IKResult`, a slice or a mask gives fewer, and
    `results.status == "solved"` compares entry by entry. In an `if`, it is true when there are answers
    and all have succeeded.
    """

    q: Array
    success: NDArray[np.bool_]
    status: NDArray[np.object_]
    position_error: Array
    rotation_error: Array
    iterations: NDArray[np.int64]
    searches: NDArray[np.int64]
    task_errors: Array

    def __bool__(self) -> bool:
        return len(self) > 0 and bool(self.success.all())

    def __len__(self) -> int:
        return len(self.q)

    @overload
    def __getitem__(self, index: int) -> IKResult: ...

    @overload
    def __getitem__(self, index: slice | list[int] | NDArray[Any]) -> "IKResults": ...

    def __getitem__(self, index: Any) -> "IKResult | IKResults":
        if isinstance(index, slice) or np.ndim(index) == 1:
            return IKResults(*(getattr(self, each.name)[index].copy() for each in fields(IKResults)))
        index = operator.index(index)
        return IKResult(
            self.q[index].copy(),
            bool(self.success[index]),
            self.status[index],
            float(self.position_error[index]),
            float(self.rotation_error[index]),
            int(self.iterations[index]),
            int(self.searches[index]),
            self.task_errors[index].copy(),
        )

    def __iter__(self) -> Iterator[IKResult]:
        return (self[index] for index in range(len(self)))


class Cut(NamedTuple):
    """A stretch of a path that is not followed: targets `start` to `stop` − 1.

    Attributes:
        start: The first target missed.
        stop: The next target met, or the number of targets.
        status: Why its first target was missed. It is "jump" only if every one of them could be met with a
            larger `max_move`, and otherwise says why the first that could not was missed.
        joints: The joints that were at a limit there, or at `max_move` for a "jump".
    """

    start: int
    stop: int
    status: Status
    joints: tuple[str, ...]


@dataclass(slots=True, eq=False)
class IKPath(IKResults):
    """A joint path: `IKResults`, and its `cuts`, of which a path that is followed to the end has none."""

    cuts: tuple[Cut, ...] = ()


@dataclass(slots=True, eq=False)
class FitResult(IKResult):
    """The answer of `IK.fit`: an `IKResult` whose `success` says that the fit has converged.

    Attributes:
        cost: Σ weight · error² over all tasks' rows, at `q`. A task with costs counts Σ (cost · error)².
    """

    cost: float


@dataclass(slots=True, eq=False)
class FitPath(IKPath):
    """The answer of `IK.fit_path`: an `IKPath` whose `cuts` are the stretches that did not converge.

    Attributes:
        cost: (N,), as in `FitResult`.
    """

    cost: Array = field(kw_only=True)

    @overload
    def __getitem__(self, index: int) -> FitResult: ...

    @overload
    def __getitem__(self, index: slice | list[int] | NDArray[Any]) -> "FitPath": ...

    def __getitem__(self, index: Any) -> "FitResult | FitPath":
        part: IKResult | IKResults = IKResults.__getitem__(self, index)
        values = {name: getattr(part, name) for name in FIELDS}
        if isinstance(part, IKResults):
            return FitPath(**values, cuts=find_cuts(part, {}), cost=self.cost[index].copy())
        return FitResult(**values, cost=float(self.cost[index]))


FIELDS = tuple(each.name for each in fields(IKResult))


def find_cuts(results: IKResults, blamed: Mapping[int, tuple[str, ...]]) -> tuple[Cut, ...]:
    """Return the runs of failures. `blamed` names the joints at fault, by row."""
    cuts = []
    start = 0
    for followed, run in itertools.groupby(results.success.tolist()):
        stop = start + len(list(run))
        if not followed:
            row = next((row for row in range(start, stop) if results.status[row] != Status.JUMP), start)
            cuts.append(Cut(start, stop, results.status[row], blamed.get(row, ())))
        start = stop
    return tuple(cuts)


def blank_results(count: int, dof: int, tasks: int) -> IKResults:
    """Return room for `count` answers."""
    return IKResults(
        np.zeros((count, dof)),
        np.zeros(count, bool),
        np.empty(count, object),
        np.zeros(count),
        np.zeros(count),
        np.zeros(count, np.int64),
        np.zeros(count, np.int64),
        np.zeros((count, tasks, 2)),
    )


def store(results: IKResults, place: int | slice, answers: IKResult | IKResults) -> None:
    """Write one answer, or a run of them, into `results`."""
    for name in FIELDS:
        getattr(results, name)[place] = getattr(answers, name)
