"""The viewer as a person meets it, in headless Chromium."""

import contextlib
import os
import shutil
import threading
import warnings

import numpy as np
import pytest
import trimesh
from playwright.sync_api import expect, sync_playwright

import qpik
from qpik.cli.main import main
from qpik.model.access import tree_of
from qpik.scenario.catalog import find_config
from qpik.scenario.reader import read_scenario
from qpik.view.placement import read_node
from qpik.view.session import Playground, Replay
from qpik.view.viewer import Viewer
from tests.formats.test_shapes import with_solids
from tests.support import chain, pose_distance

WIDTH, HEIGHT = 1100, 620
PATIENCE = 90_000  # In ms. With no graphics card, a frame can take a second.
PICTURE = os.environ.get("QPIK_SCREENSHOT")  # Where to save the picture for the docs.
FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
    "--enable-unsafe-swiftshader",
    "--no-first-run",
]


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if program is None:
        (pytest.fail if os.environ.get("QPIK_REQUIRE_BROWSER") else pytest.skip)("No Chromium is on PATH.")
    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=FLAGS)


@contextlib.contextmanager
def visit(browser, session):
    stop = threading.Event()
    with contextlib.closing(Viewer(session, port=0)) as viewer:
        loop = threading.Thread(target=viewer.run, args=[stop])
        loop.start()
        page = browser.new_page(viewport={"width": WIDTH, "height": HEIGHT})
        try:
            page.set_default_timeout(PATIENCE)
            # With no graphics card, fewer pixels are much faster.
            page.goto(f"{viewer.url}/?fixedDpr={1.5 if PICTURE else 0.2}")
            yield viewer, page
        finally:
            page.close()
            stop.set()
            loop.join()


def reading(page, name):
    return page.locator(f'tr:has(th:text-is("{name}")) td')


def until(page, condition):
    for _ in range(PATIENCE // 100):
        if condition():
            return
        page.wait_for_timeout(100)
    pytest.fail("The viewer never got there.")


def pixel(viewer, point):
    (client,) = viewer.server.get_clients().values()
    x, y, z, _ = np.linalg.solve(read_node(client.camera), [*point, 1])
    focal = HEIGHT / 2 / np.tan(client.camera.fov / 2)
    return WIDTH / 2 + focal * x / z, HEIGHT / 2 + focal * y / z


def drag(viewer, page, item, axis, distance):
    """Pull a handle by the arrow of one of its axes."""
    node = viewer.scene.handles[item].node
    start = read_node(node)
    direction = start[:3, axis]
    grip = start[:3, 3] + 0.9 * node.scale * direction
    page.mouse.move(*pixel(viewer, grip))
    page.mouse.down()
    page.mouse.move(*pixel(viewer, grip + distance * direction), steps=3)
    page.mouse.up()
    end = start[:3, 3] + distance * direction
    until(page, lambda: np.linalg.norm(node.position - end) < 0.01)
    return read_node(node)


def test_the_arm_arrives_at_a_dragged_target(browser, panda):
    session = Playground(panda)
    with visit(browser, session) as (viewer, page):
        expect(reading(page, "Status")).to_have_text("arrived")
        page.screenshot()  # It waits for the scene to be drawn, and so to have handles.
        target = drag(viewer, page, 0, 0, 0.12)
        until(page, lambda: max(pose_distance(target, panda.fk(session.q))) < 1e-4)
        expect(reading(page, "Status")).to_have_text("arrived")
        expect(reading(page, "Position error")).to_have_text("0.000 mm")
        expect(reading(page, "Step time")).to_contain_text("µs")
        for link, node in viewer.scene.links.items():
            assert max(pose_distance(panda.fk(session.q, link), read_node(node))) < 1e-3

        (ball,) = session.obstacles
        dropped = drag(viewer, page, ball, 2, -0.15)
        until(page, lambda: np.allclose(ball.center, dropped[:3, 3]))
        page.get_by_role("button", name="Add a box").click()
        until(page, lambda: len(viewer.scene.handles) == 3)
        if PICTURE:
            for notice in page.locator(".mantine-Notification-closeButton").all():
                notice.click()
            page.wait_for_timeout(3000)
            page.screenshot(path=PICTURE)


def test_names_stay_text_and_a_typed_target_is_followed(browser, load_text):
    text = chain({}, {"axis": (0, 1, 0)}, {"axis": (0, 1, 0)})
    for name in ("made_up", "j2", "tip"):
        text = text.replace(f'"{name}"', f'"&lt;b id=&quot;x&quot;&gt;*{name}*&lt;/b&gt;"')
    session = Playground(load_text(text).with_home([0, 0.5, 1]), collisions=False)
    with visit(browser, session) as (_, page):
        expect(reading(page, "Robot")).to_have_text('<b id="x">*made_up*</b>')
        page.get_by_text("Joints").click()
        expect(page.get_by_text('<b id="x">*j2*</b>')).to_be_visible()
        assert page.locator("b#x").count() == 0
        page.locator(".mantine-NumberInput-input").nth(1).fill("0.1")
        until(page, lambda: abs(session.robot.fk(session.q)[1, 3] - 0.1) < 1e-4)


def test_a_scenario_plays_to_its_end_and_again(browser):
    session = Replay(read_scenario(find_config("panda_reach", experiments=False)))
    times, seek = [], session.seek
    session.seek = lambda seconds: (times.append(seconds), seek(seconds))
    with visit(browser, session) as (_, page):
        expect(reading(page, "Status")).to_have_text("arrived")
        assert 0 not in times
        page.get_by_label("Play").click()
        until(page, lambda: 0 in times and session.time == session.duration)

        times.clear()
        page.reload()
        until(page, lambda: len(times) > 1 and session.time == session.duration)
        assert times[0] == 0 < times[1] < 0.3


def press(page, name):
    """A real click first waits for several frames, and each can take seconds."""
    page.get_by_role("button", name=name).dispatch_event("click")


def field(page, axis):
    return page.locator(".mantine-NumberInput-input").nth("xyz".index(axis))


def test_the_panel_says_why_the_arm_has_stopped_and_what_is_nearest(browser, panda):
    session = Playground(panda)
    with visit(browser, session) as (_, page):
        expect(reading(page, "Nearest obstacle")).to_contain_text("mm from ball 1")
        expect(reading(page, "Nearest links")).to_contain_text("panda_link5 is 17")
        press(page, "Remove all")
        expect(reading(page, "Nearest obstacle")).to_have_count(0)

        field(page, "x").fill("2")
        expect(reading(page, "Why")).to_contain_text("out of reach, by 11")
        field(page, "x").fill("0.3")
        field(page, "z").fill("1.1")
        expect(reading(page, "Why")).to_contain_text("not in this orientation")


def test_the_floor_holds_and_home_fills_a_blank_field(browser, panda):
    session = Playground(panda.with_home([0, 0, 0, -2, 0, 2, 0]))
    with visit(browser, session) as (_, page):
        expect(reading(page, "Status")).to_have_text("arrived")
        field(page, "z").fill("-0.1")
        expect(reading(page, "Why")).to_contain_text("overlaps the floor")
        assert panda.fk(session.q)[2, 3] > 0

        field(page, "y").fill("")
        press(page, "Home")
        expect(field(page, "y")).to_have_value("0")
        expect(reading(page, "Why")).to_have_count(0)


def test_a_time_that_is_typed_during_a_replay_is_shown(browser):
    session = Replay(read_scenario(find_config("mobile_reach", experiments=False)))
    with visit(browser, session) as (viewer, page):
        until(page, lambda: session.time > 0)
        box = page.locator(".mantine-NumberInput-input").last
        box.fill("2.5")
        # On a busy machine the replay may end by itself before the typed time arrives.
        until(page, lambda: not session.playing and session.time != session.duration)
        page.wait_for_timeout(2500)
        assert session.time == 2.5
        expect(box).to_have_value("2.5")
        expect(page.get_by_role("slider")).to_have_attribute("aria-valuenow", "2.5")
        chassis = read_node(viewer.scene.links["base_chassis"])
        assert max(pose_distance(session.robot.fk(session.motion.q[250], "base_chassis"), chassis)) < 1e-6


def limb(name, start, steps, end=""):
    """Nested bodies, with no geoms, of which the last is NAME."""
    mass = '<inertial pos="0 0 0" mass="1" diaginertia="1 1 1"/>'
    for index, step in reversed(list(enumerate([start, *steps]))):
        own = name if index == len(steps) else f"{name}{index}"
        end = (
            f'<body name="{own}" pos="{step}"><joint axis="{index % 2} {1 - index % 2} 0"/>{mass}{end}</body>'
        )
    return end


@pytest.mark.filterwarnings("ignore:.*no velocity limit")
def test_a_humanoid_with_few_shapes_is_drawn_whole_and_steered_by_a_hand(browser):
    sides = {"left": 0.15, "right": -0.15}
    arms = "".join(limb(f"{side}_hand", f"0 {y} .3", [".1 0 0"] * 4) for side, y in sides.items())
    # The feet are so wide that they overlap at home.
    foot = '<geom size=".16" pos="0 0 .1"/>'
    legs = "".join(limb(f"{side}_foot", f"0 {y} 0", ["0 0 -.1"] * 8, foot) for side, y in sides.items())
    torso = limb("torso", "0 0 .05", [], f'<site name="imu_in_torso"/>{arms}')
    robot = qpik.load(
        f'<mujoco><worldbody><body pos="0 0 .86"><freejoint/><geom size=".1"/>{legs}{torso}</body>'
        "</worldbody></mujoco>"
    )
    session = Playground(robot)
    with visit(browser, session) as (viewer, page):
        expect(reading(page, "Status")).to_have_text("arrived")
        expect(reading(page, "Unchecked, as they overlap at home")).to_have_text("left_foot and right_foot")
        expect(page.locator(".mantine-Select-input").last).to_have_value("right_hand")
        bodies = dict(zip(robot.frame_names, tree_of(robot).frame_body, strict=True))
        assert {bodies[link] for link in viewer.scene.links} == set(bodies.values())


def test_a_robot_is_drawn_from_its_mesh_files(browser, load_text, tmp_path):
    trimesh.creation.box([0.25, 0.25, 0.25]).export(tmp_path / "link.stl")
    text = with_solids(chain({}, {"axis": (0, 1, 0)}), "visual", l1='<mesh filename="link.stl"/>')
    robot = load_text(
        text.replace("</visual>", '<material name="a"><color rgba="1 0 0 1"/></material></visual>')
    )
    with visit(browser, Playground(robot, collisions=False)) as (viewer, page):
        expect(reading(page, "Status")).to_have_text("arrived")
        (client,) = viewer.server.get_clients().values()

        def red_share():
            red, green, _ = client.get_render(60, 100, timeout=PATIENCE / 1000).reshape(-1, 3).T.astype(int)
            return np.mean(red > green + 80)

        until(page, lambda: red_share() > 0.02)


def test_the_advice_for_a_missing_mesh_is_a_flag(tmp_path, capsys, monkeypatch):
    path = tmp_path / "arm.urdf"
    path.write_text(with_solids(chain({}, {}), l1='<mesh filename="package://cell/arm.stl"/>'))
    monkeypatch.setattr(Viewer, "run", lambda *_: None)
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        assert main(["view", str(path), "--port", "0"]) == 0
    advice = capsys.readouterr().err
    assert "--package cell=FOLDER" in advice
    assert "={" not in advice
