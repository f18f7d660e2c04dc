"""One thread's part of a batch: each robot in turn takes the workspace, and has its tick."""

from collections.abc import Callable

from qpik.backends.working_set import WorkingSet
from qpik.checks import all_finite
from qpik.compiled import (
    Hook,
    Hooks,
    Indices,
    Matrix,
    Struct,
    Vector,
    bind_kernel,
    call,
    call_all,
    inline,
    link,
    python_hook,
)
from qpik.compiled.hooks import reachable
from qpik.compiled.memory import memories_in
from qpik.compiled.states import Parts, States, Swap, swap_in, swap_out
from qpik.compiled.structs import fields_of
from qpik.qp.problem import copy_vector
from qpik.servo.binding import Binding
from qpik.servo.entry.arguments import Arguments, read_q, read_target, read_twist, read_weights
from qpik.servo.request import JOG, STOP, TRACK
from qpik.servo.tick import Stages
from qpik.status import BAD_FEEDBACK, BAD_INPUT, INVALID_GOAL

# Only a move or a recovery uses these memories.
_OF_MOVES = ("Goals", "Itinerary", "Place")


class Call(Struct):
    """One call of a batch, and its answers. Inputs are the `id` of arrays with a row for each robot."""

    kind: int = STOP
    period: float = 0.0
    along: int = 0
    q: int = 0
    weights: int = 0
    targets: Indices  # For each task.
    twists: Indices

    values: Matrix  # Each robot's `Output.values`.
    statuses: Indices
    swinging: Indices  # For each robot: the joint that oscillates, or -1.
    unknown: Vector  # The values of a robot that has had no good reading yet.


class _Turn(Struct):
    call: Call
    robot: int = 0
    swap: Swap
    stages: Stages
    arguments: Arguments
    tick: Hooks
    take: Hooks
    place_python_targets: Hooks


def state_of(binding: Binding) -> Parts:
    """Return what each robot has to itself: its memories, its solvers' warm starts, and its trajectories."""
    loop = binding.loop
    recovers = binding.settings.recover
    parts: dict[str, Struct] = {
        name: memory
        for name, memory in memories_in(binding.stages).items()
        if recovers or name.split()[0] not in _OF_MOVES
    }
    if recovers:
        follower = binding.stages.supervisor.follower
        parts |= {"Direct curve": follower.motion.curve, "Planned curve": follower.planned}
    state = {name: (part, list(fields_of(part))) for name, part in parts.items()}
    solvers = [each for each in reachable(loop.native) if isinstance(each, WorkingSet)]
    state |= {f"Warm start {index}": (solver, ["side"]) for index, solver in enumerate(solvers)}
    return state | {"Warm start": (loop.pipeline.problem, ["warm"])}


class Worker:
    """A workspace in which `run(first, end)` answers the call for those robots."""

    def __init__(
        self, binding: Binding, states: States, shared: Call, place: Callable[[Binding, int], None]
    ) -> None:
        """`place` writes one robot's targets for the tasks that are written in Python."""
        self._binding = binding
        in_python = not binding.formulation.pipeline.inputs.targets.all()
        self._turn = turn = _Turn(
            call=shared,
            swap=states.new_swap(binding.stages, state_of(binding)),
            stages=binding.stages,
            arguments=binding.entry.arguments,
            tick=binding.entry.tick,
            take=link([]),
            place_python_targets=link([python_hook(lambda: place(binding, turn.robot))] if in_python else []),
        )
        turn.take = link([Hook(_take_turn, turn)])
        self.run = bind_kernel(_take_turns, turn)


def _take_turns(turn: _Turn, first: int, end: int) -> None:
    for robot in range(first, end):
        turn.robot = robot
        swap_in(turn.swap, robot)
        call(turn.take, 0, turn)
        swap_out(turn.swap, robot)


def _take_turn(turn: _Turn) -> None:
    """Run a robot's tick. If its input is bad, it brakes."""
    shared = turn.call
    robot = turn.robot
    stages = turn.stages
    loop = stages.loop
    stages.supervisor.navigator.in_step = False  # A search under way may be another robot's.
    loop.request.period = shared.period
    stages.output.status = BAD_INPUT
    if _read_inputs(turn):
        call(turn.tick, 0, loop)
    status = stages.output.status
    values = stages.output.values
    if status == BAD_INPUT:
        status = INVALID_GOAL if all_finite(loop.pipeline.context.kinematics.q) else BAD_FEEDBACK
        if status == INVALID_GOAL or stages.measurement.feedback.last.known:
            _brake(turn, status)
        else:
            values = shared.unknown
    copy_vector(values, shared.values[robot])
    shared.statuses[robot] = status
    shared.swinging[robot] = stages.measurement.watch.joint
    stages.measurement.watch.joint = -1


@inline
def _read_inputs(turn: _Turn) -> bool:
    """Python has checked their shapes."""
    shared = turn.call
    arguments = turn.arguments
    loop = turn.stages.loop
    loop.request.call = shared.kind
    arguments.along = shared.along
    good = read_q(arguments, loop, shared.q, turn.robot)
    good &= read_weights(arguments, loop, shared.weights, turn.robot)
    if shared.kind < JOG:
        call_all(turn.place_python_targets, turn)
        for task, target in enumerate(shared.targets):
            good &= read_target(arguments, loop, task, target, turn.robot)
    if shared.kind in (TRACK, JOG):
        for task, twist in enumerate(shared.twists):
            good &= read_twist(arguments, loop, task, twist, turn.robot)
    return good


@inline
def _brake(turn: _Turn, status: int) -> None:
    """Run a tick of `stop`. With no reading, the robot is taken to have followed its last command."""
    loop = turn.stages.loop
    context = loop.pipeline.context
    period = loop.request.period if loop.request.period > 0 else context.dt
    if status == BAD_FEEDBACK:
        for joint, position in enumerate(turn.stages.measurement.feedback.last.q):
            context.kinematics.q[joint] = position + loop.last.velocity[joint] * period
    read_weights(turn.arguments, loop, turn.arguments.builtins.none, 0)
    loop.request.call = STOP
    call(turn.tick, 0, loop)
