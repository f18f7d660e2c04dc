"""The viewer as a person meets it, in headless Chromium."""

import contextlib
import os
import shutil
import threading

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from qpik.scenario.catalog import find_config
from qpik.scenario.reader import read_scenario
from qpik.view.placement import read_node
from qpik.view.session import Playground, Replay
from qpik.view.viewer import Viewer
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
