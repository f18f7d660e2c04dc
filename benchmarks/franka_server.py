"""Serve franka-sim's FR3 on loopback, with its limits enforced. Run it with that package's own Python.

franka-sim's own command listens on every interface, and downloads a model. This does neither.

It also differs from an arm in taking a command that comes after its cycle, and rewriting what it has reported
since. Franka's manual says that such a command is dropped, so it is here, unless --keep-late is given.
"""

import argparse
import logging
import os
import signal
import tempfile
import time
from pathlib import Path
from xml.etree import ElementTree

import mujoco
from franka_sim import FrankaSimServer
from franka_sim.mujoco_franka_sim import MujocoFrankaSim

LOOPBACK = "127.0.0.1"


class SteppedPhysics(MujocoFrankaSim):
    """Has no clock of its own. On a busy machine, one would drift away from that of the states."""

    def run_simulation(self):
        while self.running:
            time.sleep(0.1)

    def step(self):
        self._apply_control()
        mujoco.mj_step(self.model, self.data)
        self._read_and_publish_state()


class LoopbackServer(FrankaSimServer):
    keeps_late = False

    def start_command_receiver(self):
        self.udp_socket.bind((LOOPBACK, 0))  # `host` covers only the TCP socket.
        super().start_command_receiver()

    def _absorb_within_motion_limits(self, command, *, fresh):
        return (fresh or self.keeps_late) and super()._absorb_within_motion_limits(command, fresh=fresh)

    def _run_safety_velocity_check(self, state):  # It is called once in each cycle.
        super()._run_safety_velocity_check(state)
        self.physics_sim.step()


def write_model(path):
    """Make a MuJoCo model from the URDF that franka-sim ships, whose meshes it lacks."""
    urdf = ElementTree.parse(FrankaSimServer.DEFAULT_ARM_URDF).getroot()
    for link in urdf.iter("link"):
        for shape in link.findall("visual") + link.findall("collision"):
            link.remove(shape)
    ElementTree.SubElement(ElementTree.SubElement(urdf, "mujoco"), "compiler", fusestatic="false")
    model = mujoco.MjModel.from_xml_string(ElementTree.tostring(urdf, encoding="unicode"))
    model.dof_armature[:] = 0.1  # In kg·m². A URDF has no rotors, and the wrist would chatter without them.
    mujoco.mj_saveLastXML(str(path), model)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--keep-late", action="store_true", help="take late commands, as franka-sim does")
    LoopbackServer.keeps_late = parser.parse_args().keep_late
    logging.basicConfig(level=logging.ERROR)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory() as folder:
        os.environ["FR3_MJCF"] = str(Path(folder, "fr3.xml"))
        write_model(os.environ["FR3_MJCF"])
        server = LoopbackServer(
            host=LOOPBACK, physics_sim=SteppedPhysics(), enable_gripper=False, enforce_motion_limits=True
        )
        try:
            server.start()
        except KeyboardInterrupt:
            pass
        finally:
            server.stop()
