"""Programs, configs and pickles of every release still work."""

import json
import lzma
import pickle
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qpik
from tests.compatibility import interface, stored
from tests.support import pose_distance, within_limits

HERE = Path(__file__).parent
RELEASES = ("0.1.0", "9eeafa5")
INTERFACES = {name: json.loads((HERE / f"interface-{name}.json").read_text()) for name in RELEASES}
# For each kind, the pickles of all releases, by "release: name".
PICKLES = defaultdict(dict)
for release in RELEASES:
    for kind, group in pickle.loads(lzma.decompress((HERE / f"pickles-{release}.xz").read_bytes())).items():
        PICKLES[kind] |= {f"{release}: {name}": each for name, each in group.items()}
# Defaults that have changed on purpose. Tighter covers still hold every link, and leave it more room.
NEW_DEFAULTS = {("qpik.link_shapes", "tolerance"): "0.01"}

pytestmark = pytest.mark.filterwarnings("ignore:.*no velocity limit:qpik.QpikWarning")


@pytest.fixture(params=RELEASES)
def interface_then(request):
    return INTERFACES[request.param]


def own(name):
    return name.partition(": ")[2]


def opened(kind, name):
    pickled, facts = PICKLES[kind][name]
    return pickle.loads(pickled), facts


def missing(released, present):
    return {key: lost for key, names in released.items() if (lost := set(names) - set(present.get(key, ())))}


def test_every_name_takes_the_calls_that_it_took(interface_then):
    present = interface.signatures()
    assert interface_then["signatures"].keys() - present.keys() == set()
    for name, released in interface_then["signatures"].items():
        if name == "qpik.State":  # Only qpik can make one, from a record that was never public.
            continue
        old = [[key, kind, NEW_DEFAULTS.get((name, key), default)] for key, kind, default in released]
        new = present[name]
        assert [each for each in old if each not in new] == [], name
        positional = [each for each in old if each[1].startswith("POSITIONAL")]
        assert new[: len(positional)] == positional, name
        assert not old or all(each in old or each[2] or each[1].startswith("VAR") for each in new), name


def test_classes_keep_their_kinds_and_statuses_their_values(interface_then):
    assert missing(interface_then["bases"], interface.bases()) == {}
    assert interface_then["statuses"].items() <= {each.name: each.value for each in qpik.Status}.items()


def test_new_and_unpickled_objects_have_their_attributes(panda):
    attributes = INTERFACES[RELEASES[-1]]["attributes"]
    assert missing(INTERFACES[RELEASES[0]]["attributes"], attributes) == {}
    new = [
        panda,
        qpik.link_shapes(panda),
        qpik.IK(panda),
        qpik.Servo(panda),
        qpik.Slack(),
        stored.stream(),
        stored.planner(),
    ]
    new += [*stored.obstacles().values(), *stored.results().values()]
    new += [
        qpik.Trajectory([qpik.pose(), qpik.pose([1, 0, 0])]),
        *(make() for make in stored.terms().values()),
    ]
    old = [
        opened(kind, name)[0] for kind in ("robot", "obstacle", "term", "result") for name in PICKLES[kind]
    ]
    assert {interface.public_name(each) for each in new} == attributes.keys()
    for each in new + old:
        assert [name for name in attributes[interface.public_name(each)] if not hasattr(each, name)] == []


def test_the_command_line_keeps_its_flags(interface_then):
    present = interface.flags()
    for flag, (count, default, required) in interface_then["flags"].items():
        assert present[flag][:2] == [count, default], flag
        assert required or not present[flag][2], flag
    commands = {
        flag.split()[0] for flag in interface_then["flags"]
    }  # A new command may require what it likes.
    new = [flag for flag in present.keys() - interface_then["flags"].keys() if flag.split()[0] in commands]
    assert [flag for flag in new if present[flag][2]] == []


def test_configs_keep_their_keys(interface_then):
    assert (
        missing(interface_then["config_keys"], interface.config_keys(interface_then["configs"]["names"]))
        == {}
    )


def test_the_pickles_name_no_folder_of_the_machine_that_made_them():
    for pickled, _ in (each for group in PICKLES.values() for each in group.values()):
        assert not any(folder in pickled for folder in (b"/tmp", b"/home", b"/work", b"site-packages"))


@pytest.mark.parametrize("name", PICKLES["robot"])
def test_a_robot_opens_and_is_the_one_that_loads_today(name):
    robot, facts = opened("robot", name)
    for each in (robot, pickle.loads(pickle.dumps(robot)), stored.robots()[own(name)]):
        present = stored.of_robot(each)
        assert present.pop("names") == facts["names"]
        for key, value in present.items():
            assert_allclose(value, facts[key], atol=1e-12)
    assert robot.with_limits(velocity=0.1).with_tool(qpik.pose(), name="new").dof == robot.dof


@pytest.mark.parametrize("name", PICKLES["obstacle"])
def test_an_obstacle_opens_where_it_was(name):
    obstacle, facts = opened("obstacle", name)
    assert_allclose(stored.of_obstacle(obstacle)["distance"], facts["distance"], atol=1e-12)


@pytest.mark.parametrize("name", PICKLES["shapes"])
def test_link_shapes_open_and_cover_what_they_did(name):
    (robot, shapes), links = opened("shapes", name)
    assert list(shapes) == links
    ball = qpik.Sphere([0.5, 0.3, 0.5], 0.05)
    old, new = (
        qpik.AvoidCollisions(ball, shapes=each).clearance(robot, robot.home) for each in (shapes, None)
    )
    assert old.distance == pytest.approx(new.distance, abs=0.02)  # The tolerance of a cover.


@pytest.mark.parametrize("name", PICKLES["term"])
def test_a_term_opens_and_acts_as_a_new_one(name):
    assert_allclose(
        stored.of_term(opened("term", name)[0]), stored.of_term(stored.terms()[own(name)]()), atol=1e-12
    )


@pytest.mark.parametrize("name", PICKLES["result"])
def test_a_result_opens_with_its_values(name):
    result, facts = opened("result", name)
    np.testing.assert_equal({key: np.array(getattr(result, key)).tolist() for key in facts}, facts)
    assert repr(result)


def test_a_stream_and_a_planner_open():
    stream, (pose, twist) = opened("stream", "9eeafa5: pushed")
    assert_allclose(stream.at(0.31)[0], pose, atol=1e-12)
    assert_allclose(stream.at(0.31)[1], twist, atol=1e-12)
    plans = (
        each.plan([0.3, 0, 0], [1, 0, 0]) for each in (opened("planner", "9eeafa5: cup")[0], stored.planner())
    )
    assert_allclose(*(plan.q for plan in plans), atol=0)


@pytest.mark.parametrize("name", PICKLES["trajectory"])
def test_a_trajectory_opens(name):
    trajectory, (pose, twist) = opened("trajectory", name)
    assert_allclose(trajectory.at(1.0)[0], pose, atol=1e-12)
    assert_allclose(trajectory.at(1.0)[1], twist, atol=1e-12)


@pytest.mark.parametrize("name", PICKLES["ik"])
def test_a_solver_opens_and_answers_as_a_new_one(name):
    ik = opened("ik", name)[0]
    target = ik.robot.fk(stored.inside(ik.robot))
    result = ik.solve(target)
    assert result.success
    assert max(pose_distance(target, ik.robot.fk(result.q))) <= 1e-6
    assert_allclose(result.q, stored.solvers()[own(name)].solve(target).q, atol=1e-9)


@pytest.mark.parametrize("name", PICKLES["servo"])
def test_a_servo_goes_on_from_where_it_was(name):
    servo, facts = opened("servo", name)
    robot, target, name = servo.robot, facts["target"], own(name)
    command = getattr(servo, facts.get("call", "step"))
    steps = [command(facts["q"], target)]
    assert steps[0].status == facts["status"]
    if name != "planning":  # That one waits for its search, which may now end sooner.
        # A servo that had forgotten its speed would be off by all of it.
        allowed = 0.1 * np.abs(facts["qd"]).max() + stored.JERK * servo.dt**2
        assert_allclose(steps[0].qd, facts["qd"], atol=allowed)
    while not steps[-1].arrived and len(steps) < 2 * facts["ticks"]:
        steps.append(command(steps[-1].q, target))
    assert steps[-1].arrived
    end = target.q[-1] if isinstance(target, qpik.Plan) else np.array(target)
    pose = robot.fk(end) if end.ndim == 1 else end.reshape(-1, 4, 4)[0]
    assert pose_distance(pose, robot.fk(steps[-1].q))[0] < 2e-4
    assert within_limits(robot, np.array([step.q for step in steps]))
    if name in ("at rest", "under jerk limits", "recovering") or name.startswith("moving"):
        commands = np.array([*facts["history"], *(step.qd for step in steps)])
        assert np.abs(np.diff(commands, axis=0)).max() <= stored.ACCELERATION * servo.dt * (1 + 1e-6)
        assert np.abs(np.diff(commands, 2, axis=0)).max() <= stored.JERK * servo.dt**2 * (1 + 1e-6)
    if name in ("planning", "on a detour", "moving round walls", "moving along a plan"):
        avoid = stored.cup(robot)
        assert min(avoid.clearance(robot, step.q).distance for step in steps) > 0.015
