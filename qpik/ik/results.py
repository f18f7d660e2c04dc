"""What IK queries return."""

from dataclasses import dataclass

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
