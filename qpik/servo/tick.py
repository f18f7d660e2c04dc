"""One control tick: its stages, in order."""

from qpik.compiled import Hooks, PythonObject, Struct, call_all
from qpik.servo.loop import Loop
from qpik.servo.stages.measure import Measurement, measure_robot
from qpik.servo.stages.progress import Watching, watch_progress
from qpik.servo.stages.project import Projection, project
from qpik.servo.stages.rates import RateLimits, limit_rates
from qpik.servo.stages.reference import Reference, choose_reference
from qpik.servo.stages.report import Output, report
from qpik.servo.stages.set_point import Follower, advance_set_point
from qpik.servo.stages.solve import Solving, solve_tasks
from qpik.status import BAD_INPUT


class Stages(Struct):
    """What the stages share, and what each has to itself. `qpik/servo/binding.py` fills it."""

    loop: Loop
    measurement: Measurement
    reference: Reference
    solving: Solving
    watching: Watching
    rates: RateLimits
    projection: Projection
    verification: Hooks
    follower: Follower
    output: Output


def tick(stages: Stages, mode: int, period: float, q: PythonObject, target: PythonObject) -> int:
    """Turn the input into a command in `stages.output`, and return the status."""
    loop = stages.loop
    if not measure_robot(stages.measurement, loop, mode, period, id(q), id(target)):
        return BAD_INPUT
    choose_reference(stages.reference, loop)
    solve_tasks(stages.solving, loop)
    watch_progress(stages.watching, loop)
    limit_rates(stages.rates, loop)
    project(stages.projection, loop)
    call_all(stages.verification, loop)
    advance_set_point(stages.follower, loop)
    return report(stages.output, stages.follower.point.position, loop)
