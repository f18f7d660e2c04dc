import pickle
import re
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pytest

import qpik
from qpik.backends.native import bind_native
from qpik.compiled import compile_kernel
from qpik.ik.workspace import Settings, Workspace
from qpik.planning.router import advance_search, begin_search, intrusion, new_router
from qpik.terms.constraints.avoid_collisions import nearest_pairs
from qpik.terms.defaults import complete_terms
from tests.collision.support import coal_distance, coal_solid, open_bin, random_obstacle
from tests.support import chain, random_arm, random_q, within_limits

START, GOAL = np.zeros(3), np.array([1.0, 0, 0])
BALL = {"l3": qpik.Sphere([0, 0, 0], 0.05)}


@pytest.fixture
def gantry(load_text):
    slider = {"kind": "prismatic", "xyz": (0, 0, 0), "limits": (-1.5, 1.5)}
    return load_text(chain(*({**slider, "axis": axis} for axis in np.eye(3))), tip="l3")


def wall(width=0.6):
    return qpik.AvoidCollisions(qpik.Box(qpik.pose([0.5, 0, 0]), [0, width, width], name="wall"), shapes=BALL)


def densely(way, count=60):
    return np.concatenate([np.linspace(*line, count) for line in pairwise(way)])


def router_of(robot, avoid):
    workspace = Workspace(
        robot, complete_terms(robot, None, None, [avoid], servoing=False), bind_native, Settings()
    )
    return new_router(workspace.formulation)


def test_plans_in_clutter_keep_the_margin_by_coal(panda, rng):
    shapes = {link: qpik.Capsule([0, 0, -0.1], [0, 0, 0.03], 0.05) for link in panda.frame_names[3:8:2]}
    shapes |= {link: [] for link in panda.frame_names[:8] if link not in shapes}
    bent = planned = 0
    for _ in range(12):
        kinds = ["box", "cylinder", "mesh", "capsule", "sphere"] * 2
        obstacles = [random_obstacle(kind, rng, rng.uniform([-0.6, -0.6, 0.3], 0.8)) for kind in kinds]
        avoid, solids = (
            qpik.AvoidCollisions(obstacles, margin=0.01, shapes=shapes),
            list(map(coal_solid, obstacles)),
        )
        ends = [q for q in random_q(panda, rng, 40) if avoid.clearance(panda, q).distance > 0.01][:2]
        if len(ends) < 2:
            continue
        plan = qpik.Planner(panda, constraints=avoid, max_edges=5000).plan(*ends)
        if not plan.success:
            continue
        planned += 1
        assert np.array_equal(plan.q[[0, -1]], ends)
        assert within_limits(panda, plan.q)
        for q in densely(plan.q, 25):
            links = [coal_solid(shape, panda.fk(q, link)) for link, shape in shapes.items() if shape]
            assert min(coal_distance(link, solid) for link in links for solid in solids) > 0.01 - 1e-6
        bent += len(plan.q) > 2
    assert planned >= 11
    assert bent >= 8


def test_a_way_round_a_wall_is_near_the_shortest_and_keeps_room(gantry):
    avoid = wall()
    plans = [qpik.Planner(gantry, constraints=avoid, seed=seed).plan(START, GOAL) for seed in range(10)]
    shortest = 2 * np.hypot(0.5, 0.37)
    assert (
        shortest
        < min(plan.length for plan in plans)
        <= np.median([plan.length for plan in plans])
        < 1.15 * shortest
    )
    assert min(avoid.clearance(gantry, q).distance for plan in plans for q in densely(plan.q)) > 0.022
    assert len({plan.length for plan in plans}) > 5


def test_with_nothing_in_the_way_it_is_one_line(panda):
    for goal in (panda.home + 0.2, panda.home):
        assert np.array_equal(qpik.Planner(panda).plan(panda.home, goal).q, [panda.home, goal])


def test_the_same_query_gives_the_same_plan_in_any_thread_or_copy(gantry):
    planner = qpik.Planner(gantry, constraints=wall())
    first = planner.plan(START, GOAL).q
    planner.plan(GOAL, [0, 0.1, 0])
    with ThreadPoolExecutor(3) as threads:
        plans = list(threads.map(planner.plan, [START] * 9, [GOAL] * 9))
    for plan in (*plans, pickle.loads(pickle.dumps(planner)).plan(START, GOAL)):
        assert np.array_equal(plan.q, first)


def test_it_reaches_a_pose_in_a_bin(panda):
    avoid = qpik.AvoidCollisions(
        qpik.Mesh(open_bin([0.4, 0.4, 0.25]), qpik.pose([0.45, 0.3, 0.15])), margin=0.005
    )
    target = qpik.pose([0.45, 0.3, 0.15], rpy=[np.pi, 0, 0])
    start = (
        qpik.IK(panda, constraints=[avoid])
        .solve(qpik.pose([0.45, -0.2, 0.1], rpy=[np.pi, 0, 0]), panda.home)
        .q
    )
    nearest = qpik.IK(panda, constraints=[avoid]).solve(target, start).q
    plan = qpik.Planner(panda, constraints=[avoid]).plan(start, target)
    assert plan.status == "solved"
    assert min(avoid.clearance(panda, q).distance for q in densely([start, nearest])) < 0
    assert panda.fk(plan.q[-1]) == pytest.approx(target, abs=1e-5)
    own = qpik.AvoidCollisions(avoid.obstacles, self_collision=False)
    assert min(own.clearance(panda, q).distance for q in densely(plan.q)) > 0.005 - 1e-6


class OutsideBall(qpik.Constraint):
    def evaluate(self, state):
        offset = state.q - [0.5, 0, 0]
        distance = np.linalg.norm(offset) + 1e-12
        return qpik.Rows([-offset / distance], upper=[(distance - 0.3) / state.horizon])


def test_every_constraint_holds_on_the_way(gantry):
    limits = [OutsideBall(), qpik.LockJoints(["j3"]), qpik.LinearConstraint([[0, 1, 0]], upper=[0.1])]
    plan = qpik.Planner(gantry, constraints=[*limits, qpik.AccelerationLimit(1)]).plan(START, GOAL)
    path = densely(plan.q, 500)
    assert plan.success
    assert np.linalg.norm(path - [0.5, 0, 0], axis=1).min() > 0.3 - 1e-5
    assert (path[:, 1].max() <= 0.1 + 1e-6, np.abs(path[:, 2]).max()) == (True, 0)


@pytest.mark.parametrize(
    ("start", "goal", "options", "status", "reason"),
    [
        ([0.48, 0, 0], GOAL, {}, "invalid_start", "'l3' touches 'wall'"),
        ([-2.5, 0, 0], GOAL, {}, "invalid_start", "'j1' is at -2.5, outside -1.5 to 1.5"),
        (START, [0.56, 0, 0], {}, "invalid_goal", "'l3' is 10 mm from 'wall'"),
        (START, [0, 0, 0.1], {}, "invalid_goal", "'j3' .* cannot move"),
        (START, qpik.pose([0.5, 0, 0]), {}, "invalid_goal", "IK found no joints"),
        (START, qpik.pose([0.5, 0, 0]), {}, "invalid_goal", r"miss, 7\d.* away, 'l3' is 2\d.* from 'wall'"),
        (START, qpik.pose([9, 0, 0]), {}, "out_of_reach", "no joints for the target: out of reach"),
        (START, GOAL, {"max_edges": 50_000}, "not_found", "50,000 lines"),
        (START, GOAL, {"timeout": 1e-6}, "timeout", "longer timeout"),
    ],
)
def test_a_failure_says_why(start, goal, options, status, reason, gantry):
    plan = qpik.Planner(gantry, constraints=[wall(9), qpik.LockJoints(["j3"])], **options).plan(start, goal)
    assert (plan.success, plan.status, plan.q.tolist()) == (False, status, [list(start)])
    assert re.search(reason, plan.reason)


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda robot: qpik.Planner("panda"), "robot must be a Robot"),
        (lambda robot: qpik.Planner(robot, max_edges=0), "max_edges"),
        (lambda robot: qpik.Planner(robot).plan([0, 0], GOAL), r"q0 must have shape \(3,\)"),
        (lambda robot: qpik.Planner(robot).plan(START, [0, np.nan, 0]), r"goal\[1\] is nan"),
        (
            lambda robot: qpik.Planner(robot).plan(START, [0, 0]),
            r"goal must be 3 joint positions, or a target",
        ),
    ],
)
def test_misuse_is_refused(misuse, message, gantry):
    with pytest.raises(qpik.InputError, match=message):
        misuse(gantry)


def test_a_search_goes_on_alike_in_portions(gantry):
    avoid, ways = wall(2), []
    for budget in (10**9, 100):
        router, portions = router_of(gantry, avoid), 0
        router.route.roots[:3] = [[0.44, 0, 0], [0.555, 0, 0], [0.56, 0.2, 0]]
        router.route.root_count = 3
        compile_kernel(begin_search)(router, 3, 200_000)
        while not compile_kernel(advance_search)(router, budget):
            assert router.batch.work < 400 * (portions := portions + 1)
        ways.append(router.route.path[: router.route.length])
    whole, way = ways
    assert portions > 20
    assert np.array_equal(way, whole)
    # Both ends are inside the margin, and the way is no deeper than they are.
    assert min(avoid.clearance(gantry, q).distance for q in densely(way)) > 0.005 - 1e-6


def test_contact_is_judged_as_finely_at_the_end_of_a_long_chain(load_text, rng):
    robot = load_text(random_arm(rng, 150, sliders=0), tip="tip")
    q, tip = random_q(robot, rng), {"tip": qpik.Sphere([0, 0, 0], 0.01)}
    ball = qpik.Sphere(robot.fk(q)[:3, 3] + [0.03, 0, 0], 0.01)
    router = router_of(robot, qpik.AvoidCollisions(ball, shapes=tip, margin=0.02))
    assert compile_kernel(intrusion)(router, q, False) == pytest.approx(
        0.01, abs=1e-6
    )  # It errs by 1e-7 on the safe side.


def test_a_hard_pose_goal_has_the_same_answer_each_time(panda):
    target = panda.fk(panda.lower + 0.002 * (panda.upper - panda.lower))
    planner = qpik.Planner(panda)
    budget = planner._queries.take()._ik.search.max_searches
    plans = [planner.plan(panda.home, target) for _ in range(3)]
    assert all(plan.success and np.array_equal(plan.q, plans[0].q) for plan in plans)
    assert planner._queries.take()._ik.search.max_searches == budget


def test_a_joint_that_turns_fully_goes_round_the_other_way():
    robot = qpik.load("gen3")
    floor, roof = qpik.HalfSpace([0, 0, 0], [0, 0, 1]), qpik.HalfSpace([0, 0, 0.7], [0, 0, -1])
    avoid = qpik.AvoidCollisions([floor, roof, qpik.Box(qpik.pose([1.2, 0, 1]), [2, 0.02, 2])], margin=0.01)
    start, target = np.array([1.2, 1, 0, 1.2, 0, 0.9, 0]), robot.fk([-1.2, 1, 0, 1.2, 0, 0.9, 0])
    plan = qpik.Planner(robot, constraints=avoid).plan(start, target)
    motion = qpik.Servo(robot, 0.01, constraints=avoid).run(start, target, 40, move=True)
    assert (plan.status, motion.status) == ("solved", "arrived")
    assert min(plan.q[-1, 0], motion.q[-1, 0]) > np.pi


@pytest.mark.parametrize(
    ("reading", "start"),
    [([-5e-6, 0.2], [0, 0.2]), ([0.1, -2.6], [0.1, -2.5]), ([0.1, 5], [0.1, 5 - 2 * np.pi])],
)
def test_it_plans_from_any_reading_that_servo_takes(reading, start):
    robot = qpik.from_ets("tz(lift) Rz(shoulder) tx(0.3)").with_limits(
        lower=[0, -2.5], upper=[0.4, 2.5], velocity=1
    )
    plan = qpik.Planner(robot).plan(reading, [0.2, 1])
    assert plan.q == pytest.approx(np.array([start, [0.2, 1]]))
    assert qpik.Servo(robot).run(reading, plan, move=True).arrived


def test_a_failure_names_the_pair_that_is_inside_its_own_margin(panda):
    ball = qpik.Sphere([0, 0, 0.2], 0.01, name="ball")
    avoid = qpik.AvoidCollisions([ball], margin=0.08)
    ball.center = (panda.fk(panda.home) @ [0, 0, 0.3, 1])[:3]
    pairs = nearest_pairs(avoid, panda, panda.home)
    ball.center = ball.center - (pairs[0][0].distance - 0.07) * unit(ball.center - pairs[0][0].point)
    assert pairs[1][0].distance < 0.07  # Two links are nearer, as they were built.
    plan = qpik.Planner(panda, constraints=[avoid]).plan(panda.home, panda.home)
    assert plan.status == "invalid_goal"
    assert "70 mm from 'ball'" in plan.reason


def unit(vector):
    return vector / np.linalg.norm(vector)


def test_arrays_and_lists_give_the_same_plan(gantry):
    planner = qpik.Planner(gantry, constraints=[wall()])
    plan = planner.plan(START, GOAL)
    assert np.array_equal(plan.q, planner.plan(START.tolist(), GOAL.tolist()).q)
    assert len(plan.q) > 2
