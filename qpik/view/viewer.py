"""The viewer's loop. Only it touches the session: the page's events wait in a queue."""

import contextlib
import functools
import threading
import time
from typing import Any

from qpik.view.panel import Panel
from qpik.view.scene import Actions, Scene
from qpik.view.server import LOOPBACK, start_server, url_of
from qpik.view.session import Playback, Session

_FRAME = 1 / 40
_FRAMES_FOR_A_PANEL = 4
# How long a replay waits for a new page to draw its scene, in s.
_LONGEST_LOAD = 30.0


class Viewer:
    """Serves a session to browsers at `url`, from when it is made until it is closed."""

    def __init__(self, session: Session, *, host: str = LOOPBACK, port: int = 8080) -> None:
        self.server = start_server(host, port)
        self.session = session
        self.url = url_of(self.server)
        self._actions = Actions()
        self._awaits_page = isinstance(session, Playback)  # A replay does not start before one has connected.
        try:
            self.scene = Scene(self.server, session, self._actions)
            self._panel = Panel(self.server, session, self._actions)
            self.scene.draw()
            self._panel.draw()
            if isinstance(session, Playback):
                self.server.on_client_connect(functools.partial(self._play_for, session))
        except BaseException:
            self.close()
            raise

    def run(self, stop: threading.Event) -> None:
        """Simulate in real time, until `stop` is set. Time stands still while nobody looks."""
        frame = 0
        last = time.perf_counter()
        while not stop.wait(max(0.002, last + _FRAME - time.perf_counter())):
            now = time.perf_counter()
            elapsed = min(now - last, 10 * _FRAME)
            last = now
            for _ in range(self._actions.qsize()):
                self._actions.get()()
            if self.server.get_clients():
                if not self._awaits_page:
                    self.session.advance(elapsed)
                with self.server.atomic():
                    self.scene.draw()
                    if (frame := frame + 1) % _FRAMES_FOR_A_PANEL == 0:
                        self._panel.draw()

    def _play_for(self, playback: Playback, client: Any) -> None:
        """Play from the start, once a new page has drawn the scene. viser calls this in its own thread."""
        self._actions.put(playback.rewind)
        self._actions.put(lambda: setattr(self, "_awaits_page", False))
        with contextlib.suppress(TimeoutError, RuntimeError):  # The page may be hidden, or closed by now.
            for _ in range(2):  # The first picture may come before the meshes are in the scene.
                client.get_render(1, 1, timeout=_LONGEST_LOAD)
        self._actions.put(lambda: setattr(playback, "playing", not playback.time and not playback.live))

    def close(self) -> None:
        self.server.stop()
