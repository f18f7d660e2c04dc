"""Find joint positions that reach a pose."""

import argparse

from qpik.cli.common import DONE, UNSOLVED, add_robot_arguments, joint_table, load_robot
from qpik.ik.solver import IK
from qpik.spatial.poses import pose


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_robot_arguments(parser)
    parser.add_argument(
        "--position", type=float, nargs=3, metavar=("X", "Y", "Z"), required=True, help="in m"
    )
    orientation = parser.add_mutually_exclusive_group(required=True)
    orientation.add_argument("--rpy", type=float, nargs=3, metavar=("ROLL", "PITCH", "YAW"), help="in rad")
    orientation.add_argument("--wxyz", type=float, nargs=4, metavar=tuple("WXYZ"), help="a quaternion")
    orientation.add_argument("--xyzw", type=float, nargs=4, metavar=tuple("XYZW"), help="a quaternion")
    parser.add_argument("--q0", type=float, nargs="+", help="where the search starts, in rad or m")
    parser.add_argument("--backend", default="native", help="the QP solver (default: native)")
    parser.add_argument("--timeout", type=float, metavar="SECONDS", help="the time budget")
    parser.add_argument("--seed", type=int, default=0, help="fixes the restarts (default: 0)")


def run(arguments: argparse.Namespace) -> int:
    robot = load_robot(arguments)
    target = pose(arguments.position, rpy=arguments.rpy, wxyz=arguments.wxyz, xyzw=arguments.xyzw)
    ik = IK(robot, backend=arguments.backend, timeout=arguments.timeout, seed=arguments.seed)
    result = ik.solve(target, arguments.q0)
    errors = f"{result.position_error:.1e} m and {result.rotation_error:.1e} rad"
    print(f"{result.status}: {errors} from the target, after {result.iterations} iterations")
    print(joint_table(robot, result.q))
    return DONE if result.success else UNSOLVED
