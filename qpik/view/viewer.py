"""The viewer's loop. Only it touches the session: the page's events wait in a queue."""

import threading
import time

from qpik.view.panel import Panel
from qpik.view.scene import Actions, Scene
from qpik.view.server import LOOPBACK, start_server, url_of
from qpik.view.session import Session

_FRAME = 1 / 40
_FRAMES_FOR_A_PANEL = 4


class Viewer:
    """Serves a session to browsers at `url`, from when it is made until it is closed."""

    def __init__(self, session: Session, *, host: str = LOOPBACK, port: int = 8080) -> None:
        self.session, self.server = session, start_server(host, port)
        self.url, self._actions = url_of(self.server), Actions()
        try:
            self.scene = Scene(self.server, session, self._actions)
            self._panel = Panel(self.server, session, self._actions)
            self.scene.draw()
            self._panel.draw()
        except BaseException:
            self.close()
            raise

    def run(self, stop: threading.Event) -> None:
        """Simulate in real time, until `stop` is set. Time stands still while nobody looks."""
        frame, last = 0, time.perf_counter()
        while not stop.wait(max(0.002, last + _FRAME - time.perf_counter())):
            now = time.perf_counter()
            elapsed, last = min(now - last, 10 * _FRAME), now
            for _ in range(self._actions.qsize()):
                self._actions.get()()
            if self.server.get_clients():
                self.session.advance(elapsed)
                with self.server.atomic():
                    self.scene.draw()
                    if (frame := frame + 1) % _FRAMES_FOR_A_PANEL == 0:
                        self._panel.draw()

    def close(self) -> None:
        self.server.stop()
