"""The panel beside the scene: readings, and the controls of a playground or a replay."""

import html
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from qpik.errors import InputError
from qpik.model.access import joint_units
from qpik.spatial.poses import pose
from qpik.text import printable
from qpik.view.mirror import Mirror
from qpik.view.scene import Actions
from qpik.view.session import Playback, Playground, Session


class Panel:
    """Shows a session's readings, and turns clicks into `actions`."""

    def __init__(self, server: Any, session: Session, actions: Actions) -> None:
        self._gui = server.gui
        self._session = session
        self._actions = actions
        self._mirrors: list[Mirror] = []
        self._fault = ""
        self._readings = self._gui.add_html("")
        self._folder = self._gui.add_folder("Target", visible=bool(session.targets))
        for index in range(len(session.targets)):
            self._add_target(index)
        if isinstance(session, Playground):
            self._add_steering(session)
        if isinstance(session, Playground) and session.avoiders:
            self._folder = self._gui.add_folder("Obstacles")
            self._button("Add a ball", lambda: session.add_obstacle("ball"))
            self._button("Add a box", lambda: session.add_obstacle("box"))
            self._button("Remove all", session.remove_obstacles)
        if isinstance(session, Playback):
            self._folder = self._gui.add_folder("Scenario")
            self._add_replay(session)
        with self._gui.add_folder("Joints", expand_by_default=False):
            self._joints = self._gui.add_html("")

    def draw(self) -> None:
        session = self._session
        robot = self._session.robot
        readings = {"Robot": robot.name, **session.readings()}
        self._readings.content = _table(readings | ({"Refused": self._fault} if self._fault else {}))
        joints = zip(robot.joint_names, session.q, joint_units(robot), strict=True)
        self._joints.content = _table({name: f"{q:z.5f} {unit}".rstrip() for name, q, unit in joints})
        for mirror in self._mirrors:
            mirror.draw()

    def _add_target(self, index: int) -> None:
        session = self._session

        def move(position: Any) -> None:
            session.move(index, pose(position, rotation=session.targets[index][:3, :3]))

        label = "Position, m" if len(session.targets) == 1 else f"Position {index + 1}, m"
        control = partial(self._gui.add_vector3, label, step=0.001)
        self._link(control, lambda: tuple(np.round(session.targets[index][:3, 3], 3).tolist()), move)

    def _add_steering(self, session: Playground) -> None:
        frames = {printable(frame): frame for frame in [*session.frames, session.frame]}
        self._link(
            partial(self._gui.add_dropdown, "Frame", list(frames)),
            lambda: printable(session.frame),
            lambda label: session.steer(frames.get(label, session.frame), session.oriented, session.recover),
        )
        self._link(
            partial(self._gui.add_checkbox, "Orientation"),
            lambda: session.oriented,
            lambda oriented: session.steer(session.frame, bool(oriented), session.recover),
        )
        self._link(
            partial(
                self._gui.add_checkbox, "Recover", hint="When the arm stalls, look for another way there"
            ),
            lambda: session.recover,
            lambda recover: session.steer(session.frame, session.oriented, bool(recover)),
        )
        self._button("Home", session.go_home)

    def _add_replay(self, session: Playback) -> None:
        def play(playing: bool) -> None:
            session.seek(
                0.0 if playing and (session.live or session.time == session.duration) else session.time
            )
            session.playing = bool(playing)

        def seek(seconds: float) -> None:
            session.seek(seconds)
            session.playing = False

        dt = session.period
        slider = partial(self._gui.add_slider, "Time, s", 0.0, round(max(session.duration, dt), 9), dt)
        self._link(slider, lambda: round(session.time, 9), seek)
        self._link(partial(self._gui.add_checkbox, "Play"), lambda: session.playing, play)

    def _link(self, make: Callable[..., Any], read: Callable[[], Any], write: Callable[[Any], None]) -> None:
        self._mirrors.append(Mirror(self._folder, make, read, write, self._later))

    def _button(self, label: str, action: Callable[[], None]) -> None:
        def press() -> None:
            action()
            for mirror in self._mirrors:  # A field may have been left blank.
                mirror.renew()

        with self._folder:
            self._gui.add_button(label).on_click(lambda _: self._later(press))

    def _later(self, action: Callable[[], None]) -> None:
        def attempt() -> None:
            try:
                action()
                self._fault = ""
            except InputError as error:
                self._fault = str(error)

        self._actions.put(attempt)


def _table(rows: Mapping[str, str]) -> str:
    """Return HTML in which every name and value is plain text."""
    cells = (
        f'<tr><th style="text-align: left; font-weight: 500">{html.escape(printable(name))}</th>'
        f'<td style="text-align: right">{html.escape(printable(value))}</td></tr>'
        for name, value in rows.items()
    )
    style = "width: 100%; padding: 0 0.75em 0.5em; font-size: 0.85em; overflow-wrap: anywhere"
    return f'<table style="{style}; font-variant-numeric: tabular-nums">{"".join(cells)}</table>'
