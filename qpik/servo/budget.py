"""How much one tick may spend among obstacles, in the units of `Batch.work`, about 15 ns each.

search = tick − what the dampers took − what verifying may take, if the robot moves
"""

from qpik.collision.proximity.view import views_in
from qpik.planning.router import PORTION
from qpik.qp.formulation import Pipeline

TICK_WORK, VERIFYING_WORK = 14_000, 5_000
# A search gets this much whatever else there is to do, so that it ends. It never gets more than a portion.
_LEAST_WORK = 3_000


class SearchBudget:
    """What is left of a tick, once it has measured, to search for a goal or a way."""

    def __init__(self, servo: Pipeline) -> None:
        self._velocity, self._views = servo.context.velocity, views_in(servo)

    def __call__(self) -> int:
        spent = sum(view.work for view in self._views) + VERIFYING_WORK * bool(self._velocity.any())
        return min(max(TICK_WORK - spent, _LEAST_WORK), PORTION)
