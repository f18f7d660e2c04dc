"""Choosing among the configurations that meet a target, a few steps of IK at a time.

Servo's moves, its recovery and `Planner` all choose so. Each answer of IK is ranked by a time in s:

    cost = max_j t_j  +  0.01 Σ_j t_j  +  2 · crowding

t_j is the least time that joint j takes to get there, so the sum settles ties in favour of less motion.
Crowding rises from 0 to 1 as a joint nears the end of its room, where the caller asks for that. A joint that
turns fully may go round the other way, so such an answer is a goal twice, unless a term tells the two apart.
"""

import math
from collections.abc import Sequence

import numpy as np

from qpik.collision.proximity.view import SceneView, views_in
from qpik.compiled import (
    Array,
    Flags,
    Hook,
    Hooks,
    Indices,
    Matrix,
    Memory,
    Struct,
    Vector,
    call_all,
    inline,
    kernel,
    link,
)
from qpik.ik.search.loop import Search, run_search
from qpik.ik.workspace import Workspace
from qpik.planning.route import MAX_GOALS, blend
from qpik.qp.formulation import measure
from qpik.qp.problem import clip, copy_vector
from qpik.status import MOVING, NOT_FOUND, OUT_OF_REACH, SOLVED, TIMEOUT
from qpik.trajectory.point_to_point import least_time, read_limits, start_of

# The best of this many answers is taken, which seldom misses one of an arm's eight branches. Among
# obstacles, where a search is slow, it is the best of the second number.
_ANSWERS, _ANSWERS_AMONG_OBSTACLES = 32, 8
# Then searches start these fractions of the way from the best to the robot, to use what joints are spare.
_PULLS = (0.5, 0.5, 0.25, 0.25, 0.25, 0.1, 0.1, 0.1)
# After the first number of searches it is unlikely that there is more to find. They end at the second.
LIKELY_SEARCHES, _MOST_SEARCHES = 200, 1000
# A differential drive is asked to move once this many searches have failed without it.
_SEARCHES_STANDING = 60
# The steps of one search. Among obstacles a step is slow, so a search is done in parts of the second number.
_STEPS, _STEPS_AMONG_OBSTACLES = 24, 2
# A search ends after this many parts that leave more than this fraction of its shortfall, as IK's own do.
_PATIENCE, _HEADWAY = 2, 0.64
# In rad: goals that are nearer than this at every joint are one. A goal that moves farther is a new one.
SAME_GOAL = 0.25
# In s: the cost of a goal that lies outside the room. Any other is better.
_OUT_OF_ROOM = 100.0


class Goals(Memory):
    """The goals so far, best first, and how far the searches have got."""

    q: Matrix
    costs: Vector
    count: int = 0
    random: int = 0  # The state of the stream of starts.
    searches: int = 0
    answers: int = 0
    pulls: int = 0
    steps: int = 0  # Of the search in hand, which has got to `reached`.
    reached: Vector
    shortfall: float = 0.0  # Its squared error when a part last made headway, and the parts since.
    idle_parts: int = 0


class Chooser(Struct):
    """The workspace. The caller fills the fields from `start` to `squared_error`."""

    goals: Goals
    standing: Search
    driving: Search  # The same, but for a differential drive, whose base the first one locks.
    limits: Matrix  # Of each joint's velocity, acceleration and jerk.

    start: Matrix  # The robot's position, velocity and acceleration.
    lowest: Vector  # The room that the robot may use.
    highest: Vector
    crowded: Vector  # How near to an end of that a joint is crowded.
    squared_error: float = math.inf  # A goal outside the room is kept if its nearest point has less.

    wanted_limbs: Flags
    limb_of_joint: Indices
    answers: int
    part: int
    step_work: int  # In the units of `Batch.work`, as `work` is.
    work: int = 0
    count_work: Hooks
    trial: Vector


def new_chooser(workspaces: Sequence[Workspace], limits: Array) -> Chooser:
    """Choose by one workspace, or by two for a differential drive: with its base locked, and free."""
    formulation = workspaces[0].formulation
    robot = formulation.setup.robot
    views = [view for each in workspaces for view in views_in(each.formulation.pipeline)]
    return Chooser(
        goals=Goals(
            q=np.zeros((MAX_GOALS, robot.dof)), costs=np.zeros(MAX_GOALS), reached=np.zeros(robot.dof)
        ),
        standing=workspaces[0].search,
        driving=workspaces[-1].search,
        limits=limits,
        start=np.zeros((3, robot.dof)),
        lowest=np.array(robot.lower),
        highest=np.array(robot.upper),
        crowded=np.zeros(robot.dof),
        wanted_limbs=workspaces[0].wanted_limbs,
        limb_of_joint=formulation.setup.limbs.of_joint,
        answers=_ANSWERS_AMONG_OBSTACLES if views else _ANSWERS,
        part=_STEPS_AMONG_OBSTACLES if views else _STEPS,
        step_work=20 + 6 * robot.dof + 300 * bool(views) + 3000 * formulation.calls_python,
        count_work=link([Hook(_count_work, view) for view in views]),
        trial=np.zeros(robot.dof),
    )


def _count_work(view: SceneView, chooser: Chooser) -> None:
    chooser.work += 2 * view.work  # The QP grows with the distances.
    view.work = 0


@kernel
def focus(chooser: Chooser, limb: int) -> None:
    """Search only for one limb's tasks from now on, and leave the other joints alone. -1 is for all."""
    count = len(chooser.wanted_limbs)
    for each in range(count):
        chooser.wanted_limbs[each] = limb < 0 or each == limb
    for joint, own in enumerate(chooser.limb_of_joint):
        chooser.standing.starts.drawn[joint] = own < count and chooser.wanted_limbs[own]
    chooser.standing.focused = limb >= 0 and count > 1


@inline
def begin_choice(goals: Goals) -> None:
    """Forget the goals, and go on with the stream of starts."""
    goals.count = goals.searches = goals.answers = goals.pulls = goals.steps = 0


@kernel
def choose(chooser: Chooser, budget: int, hurried: bool) -> int:
    """Search within a budget. Return SOLVED, NOT_FOUND or OUT_OF_REACH at the end, and until then MOVING.

    A choice that is `hurried` makes do with the goals that it has.
    """
    goals = chooser.goals
    call_all(chooser.count_work, chooser)
    chooser.work = 0
    while chooser.work < budget:
        if goals.steps == 0:
            compared = goals.answers >= chooser.answers or goals.searches >= LIKELY_SEARCHES
            if goals.count and (hurried or goals.pulls == len(_PULLS)):
                return SOLVED
            if goals.count and compared:
                blend(goals.q[0], chooser.start[0], _PULLS[goals.pulls], goals.reached)
                goals.pulls += 1
            elif goals.searches >= (LIKELY_SEARCHES if goals.answers else _MOST_SEARCHES):
                return NOT_FOUND
            else:
                copy_vector(chooser.start[0], goals.reached)
        if _search_a_part(chooser) == OUT_OF_REACH:
            return OUT_OF_REACH
    return MOVING


@inline
def _search_a_part(chooser: Chooser) -> int:
    goals = chooser.goals
    search = chooser.driving if goals.searches >= _SEARCHES_STANDING else chooser.standing
    if goals.answers and not _base_moves(chooser):
        search = chooser.standing
    drawn = goals.steps == 0 and goals.searches > 0 and goals.pulls == 0
    search.starts.random.state = goals.random
    status = _search_from(chooser, search, goals.reached, drawn, chooser.part)
    if drawn:
        goals.random = search.starts.random.state
    shortfall = search.best_error + search.best_violation**2
    if goals.steps == 0 or shortfall < _HEADWAY * goals.shortfall:
        goals.shortfall = shortfall
        goals.idle_parts = 0
    else:
        goals.idle_parts += 1
    goals.steps += search.iterations
    copy_vector(search.pipeline.context.kinematics.q, goals.reached)
    if status != TIMEOUT or goals.steps >= _STEPS or goals.idle_parts >= _PATIENCE:
        goals.steps = 0
        goals.searches += 1
    if status == SOLVED:
        goals.answers += 1
        offer(chooser, search.best)
    return OUT_OF_REACH if search.pipeline.report.out_of_reach and not goals.count else status


@inline
def _base_moves(chooser: Chooser) -> bool:
    """Tell whether the best goal moves a joint that the standing search locks."""
    moves = chooser.goals.count == 0
    for joint, span in enumerate(chooser.standing.starts.span):
        moves |= span == 0 and chooser.goals.q[0, joint] != chooser.start[0, joint]
    return moves


@kernel
def _search_from(chooser: Chooser, search: Search, q: Vector, drawn: bool, steps: int) -> int:
    """Search from `q`, or else from a start that is drawn at random, to end on the turns nearest `q`."""
    copy_vector(q, search.pipeline.context.kinematics.q)
    most_searches = search.max_searches
    most_steps = search.max_iterations
    search.resumes = drawn
    search.max_searches = 1
    search.max_iterations = steps
    run_search(search, not drawn)
    search.resumes = False
    search.max_searches = most_searches
    search.max_iterations = most_steps
    chooser.work += (search.iterations + 2) * chooser.step_work
    call_all(chooser.count_work, chooser)
    return search.status


@kernel
def offer(chooser: Chooser, answer: Vector) -> None:
    """Rank an answer of IK among the goals, and then each of its other turns."""
    trial = chooser.trial
    starts = chooser.standing.starts
    outside = False
    for joint, position in enumerate(answer):
        trial[joint] = within_room(chooser, joint, position)
        outside |= trial[joint] != position
    if outside and chooser.squared_error < math.inf:
        pipeline = chooser.standing.pipeline
        copy_vector(trial, pipeline.context.kinematics.q)
        measure(pipeline)
        if pipeline.stack.squared_error >= chooser.squared_error:
            return
    copy_vector(answer, trial)
    _rank(chooser, trial)
    for joint, position in enumerate(answer):
        if starts.turns_fully[joint] and starts.drawn[joint] and chooser.standing.may_wrap:
            trial[joint] = position - math.copysign(math.tau, position - chooser.start[0, joint])
            if starts.lowest[joint] <= trial[joint] <= starts.highest[joint]:
                _rank(chooser, trial)
            trial[joint] = position


@inline
def within_room(chooser: Chooser, joint: int, position: float) -> float:
    """Return the nearest position that a joint can get to. It may stay where it is."""
    present = chooser.start[0, joint]
    return clip(position, min(chooser.lowest[joint], present), max(chooser.highest[joint], present))


@kernel
def _rank(chooser: Chooser, q: Vector) -> None:
    goals = chooser.goals
    cost = _cost(chooser, q)
    place = goals.count
    for index in range(goals.count):
        if largest_gap(goals.q[index], q) < SAME_GOAL:
            place = index
            break
    place = min(place, len(goals.costs) - 1)
    if place < goals.count and goals.costs[place] <= cost:
        return
    goals.count = max(goals.count, place + 1)
    while place > 0 and goals.costs[place - 1] > cost:
        copy_vector(goals.q[place - 1], goals.q[place])
        goals.costs[place] = goals.costs[place - 1]
        place -= 1
    copy_vector(q, goals.q[place])
    goals.costs[place] = cost


@inline
def _cost(chooser: Chooser, q: Vector) -> float:
    longest = total = penalty = 0.0
    for joint, position in enumerate(q):
        time = least_time(start_of(chooser.start, joint, position), read_limits(chooser.limits, joint))
        longest = max(longest, time)
        total += time
        room = min(position - chooser.lowest[joint], chooser.highest[joint] - position)
        if within_room(chooser, joint, position) != position:
            penalty = _OUT_OF_ROOM
        elif 0 <= room < chooser.crowded[joint] and position != chooser.start[0, joint]:
            penalty = max(penalty, 2 * (1 - room / chooser.crowded[joint]))
    chooser.work += 10 * len(q)
    return longest + 0.01 * total + penalty


@kernel
def follow_target(chooser: Chooser, goal: Vector) -> bool:
    """Move a goal to where its target has taken it. Return False if the target has leapt."""
    search = chooser.standing
    if _search_from(chooser, search, goal, False, min(2 * chooser.part, _STEPS)) != SOLVED:
        return False
    if largest_gap(search.best, goal) > SAME_GOAL:
        return False
    if search.iterations:
        copy_vector(search.best, goal)
    return True


@inline
def largest_gap(one: Vector, two: Vector) -> float:
    largest = 0.0
    for joint in range(len(one)):
        largest = max(largest, abs(one[joint] - two[joint]))
    return largest
