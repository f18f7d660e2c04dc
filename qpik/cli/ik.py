"""Find joint positions that reach a pose, or each pose in a table."""

import argparse
import contextlib
import sys
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

import numpy as np

from qpik.checks import whole
from qpik.cli.common import (
    DONE,
    UNSOLVED,
    add_robot_arguments,
    joint_table,
    json_document,
    load_robot,
    require_tip,
)
from qpik.cli.streams import (
    add_table_arguments,
    joint_positions,
    open_table,
    refuse_options,
    refuse_overwrite,
    unit_sizes,
    write_table,
)
from qpik.cli.task_table import TaskTable
from qpik.compiled import Array
from qpik.errors import InputError, QpikWarning, import_extra
from qpik.formats.tables.poses import POSITION, PoseColumns, read_targets
from qpik.formats.tables.reader import BLOCK_ROWS
from qpik.ik.batch.fits import SMOOTHING
from qpik.ik.results import FIELDS, FitPath, IKResults
from qpik.ik.solver import IK
from qpik.model.robot import Robot
from qpik.spatial.poses import pose
from qpik.status import Status
from qpik.terms.tasks.position_task import PositionTask

_FIELDS = ("status", "position_error", "rotation_error")
_ORIENTATIONS = ("rpy", "wxyz", "xyzw")
_SETTINGS = (
    "backend",
    "method",
    "position_tolerance",
    "rotation_tolerance",
    "timeout",
    "max_searches",
    "seed",
)

# A cluster needs larger blocks to keep its workers busy.
_CLUSTER_ROWS = 16 * BLOCK_ROWS
_CONNECT_SECONDS = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    target = parser.add_mutually_exclusive_group(required=True)
    target.add_argument("--targets", metavar="FILE", help="a table of poses, or - for standard input")
    target.add_argument(
        "--position", type=float, nargs=3, metavar=tuple("XYZ"), help="one target; alone, it may face any way"
    )
    orientation = parser.add_mutually_exclusive_group()
    orientation.add_argument(
        "--rpy", type=float, nargs=3, metavar=("ROLL", "PITCH", "YAW"), help="as in URDF"
    )
    orientation.add_argument("--wxyz", type=float, nargs=4, metavar=tuple("WXYZ"), help="a quaternion")
    orientation.add_argument("--xyzw", type=float, nargs=4, metavar=tuple("XYZW"), help="a quaternion")
    parser.add_argument("--tasks", metavar="FILE", help="a TOML file of tasks; --targets has a pose for each")
    add_robot_arguments(parser)
    add_table_arguments(parser)
    parser.add_argument("--qpos", action="store_true", help="write MuJoCo's qpos in place of the joints")

    search = parser.add_argument_group("the search")
    search.add_argument("--q0", type=float, nargs="+", help="where it starts: one position for each joint")
    search.add_argument("--path", action="store_true", help="follow the rows with one continuous joint path")
    search.add_argument("--fit", action="store_true", help="take the best compromise, exact or not")
    search.add_argument(
        "--smoothing", type=float, metavar="K", help=f"of --fit --path (default: {SMOOTHING})"
    )
    search.add_argument(
        "--max-move",
        type=float,
        metavar="STEP",
        help="a joint's largest move between a path's rows, in rad or m",
    )
    search.add_argument("--position-tolerance", type=float, metavar="M", help="default: 1e-6")
    search.add_argument("--rotation-tolerance", type=float, metavar="RAD", help="default: 1e-6")
    search.add_argument("--timeout", type=float, metavar="SECONDS", help="the time budget of each target")
    search.add_argument(
        "--max-searches", type=int, metavar="N", help="the most starts to try for each target"
    )
    search.add_argument("--seed", type=int, help="fixes the restarts (default: 0)")
    search.add_argument("--backend", help="the QP solver (default: native)")
    search.add_argument("--method", help="qp (default), or a classic method to compare it with")
    search.add_argument(
        "--workers", type=int, metavar="N", help="threads to use (default: one for each core)"
    )
    search.add_argument("--scheduler", metavar="ADDRESS", help="solve on the Dask cluster at this address")


def run(arguments: argparse.Namespace) -> int:
    if arguments.targets is None:
        refuse_options(
            arguments,
            ["path", "tasks", "qpos", "workers", "scheduler", "columns", "decimal"],
            "needs --targets",
        )
    else:
        refuse_options(arguments, _ORIENTATIONS, "needs --position. A table has its own orientations")
    if arguments.path:
        refuse_options(
            arguments, ["workers", "scheduler"], "cannot help --path, whose rows are solved in turn"
        )
    else:
        refuse_options(arguments, ["max-move"], "needs --path")
    if arguments.fit:
        refuse_options(arguments, ["workers", "scheduler", "max-searches", "seed"], "plays no part in --fit")
    if not (arguments.fit and arguments.path):
        refuse_options(arguments, ["smoothing"], "needs --fit and --path")
    robot = load_robot(arguments)
    if arguments.tasks is None:
        require_tip(robot)
    q0 = joint_positions(arguments, "q0", robot)
    solved = (_solve_one if arguments.targets is None else _solve_table)(arguments, robot, q0)
    return DONE if solved else UNSOLVED


def _solver(arguments: argparse.Namespace, robot: Robot, **terms: Any) -> IK:
    settings = {name: value for name in _SETTINGS if (value := getattr(arguments, name)) is not None}
    return IK(robot, **terms, **settings)


def _reported(arguments: argparse.Namespace) -> tuple[str, ...]:
    return (*_FIELDS, "cost") if arguments.fit else _FIELDS


def _solve_one(arguments: argparse.Namespace, robot: Robot, q0: Array | None) -> bool:
    length, angle = unit_sizes(arguments)
    rpy = None if arguments.rpy is None else np.multiply(angle, arguments.rpy)
    if rpy is not None and np.abs(rpy).max() > 2.01 * np.pi:
        warnings.warn(
            "--rpy is more than a full turn. If it is in degrees, add --angle-unit deg.", QpikWarning, 1
        )
    target = pose(np.multiply(length, arguments.position), rpy=rpy, wxyz=arguments.wxyz, xyzw=arguments.xyzw)
    oriented = any(getattr(arguments, name) for name in _ORIENTATIONS)
    ik = _solver(arguments, robot, tasks=None if oriented else PositionTask())
    result = (ik.fit if arguments.fit else ik.solve)(target, q0)
    fields = {name: getattr(result, name) for name in _reported(arguments)}
    if arguments.out is not None:
        refuse_overwrite(arguments.out, arguments.robot)
        row = [*result.q, *fields.values()]
        write_table(arguments, [*robot.joint_names, *fields], [[[cell] for cell in row]])
    elif arguments.json:
        answer = {"joint_names": robot.joint_names, "q": result.q, "success": result.success}
        print(json_document(**answer, **fields, iterations=result.iterations, searches=result.searches))
    else:
        errors = f"{result.position_error:.1e} m and {result.rotation_error:.1e} rad"
        print(f"{result.status}: {errors} from the target, after {result.iterations} iterations")
        print(joint_table(robot, result.q))
    return result.success


def _solve_table(arguments: argparse.Namespace, robot: Robot, q0: Array | None) -> bool:
    workers = None if arguments.workers is None else whole(arguments.workers, "--workers", 1)
    size, tally = _CLUSTER_ROWS if arguments.scheduler else BLOCK_ROWS, _Tally()
    tasks = None if arguments.tasks is None else TaskTable(Path(arguments.tasks).expanduser(), robot)
    refuse_overwrite(arguments.out, arguments.tasks)
    if tasks and arguments.path and not arguments.fit:  # Only the tip's path can be taken up midway.
        size = sys.maxsize
    names = robot.joint_names
    if arguments.qpos:
        names = tuple(f"qpos{index}" for index in range(len(robot.to_qpos(robot.home))))
    with open_table(arguments.targets, tasks.schema if tasks else PoseColumns(), arguments, size) as (
        table,
        blocks,
    ):
        terms = tasks.terms if tasks else {"tasks": PositionTask() if table.names == POSITION else None}
        ik = _solver(arguments, robot, **terms)
        with _cluster(arguments.scheduler) as client:
            if client is not None and workers is None:
                workers = max(sum(client.nthreads().values()), 1)

            def answers() -> Iterator[list[Any]]:
                last = None
                for block in blocks:
                    targets = (tasks.targets if tasks else read_targets)(table, block)
                    if arguments.path:
                        results = _follow(ik, targets, robot.home if q0 is None else q0, last, arguments)
                    elif arguments.fit:
                        results = _fit_each(ik, targets, q0)
                    else:
                        results = ik.solve_batch(targets, q0, workers=workers, executor=client)
                    last = results.q[-1]
                    tally.add(block.rows, results.status)
                    joints = robot.to_qpos(results.q) if arguments.qpos else results.q
                    yield [*joints.T, *(getattr(results, name) for name in _reported(arguments))]

            write_table(arguments, [*names, *_reported(arguments)], answers())
    if not arguments.quiet:
        print(tally.summary(), file=sys.stderr)
        if tasks and not arguments.fit and not tally.counts[Status.SOLVED] and tally.counts.total():
            print("  If the targets have no exact answer, add --fit.", file=sys.stderr)
    return tally.counts.keys() <= {Status.SOLVED}


def _follow(ik: IK, targets: Any, q0: Array, last: Array | None, arguments: argparse.Namespace) -> IKResults:
    """Solve a block of a path, which goes on from the `last` answer if there is one."""
    max_move = arguments.max_move
    if arguments.fit:
        smoothing, start = (
            SMOOTHING if arguments.smoothing is None else arguments.smoothing,
            q0 if last is None else last,
        )
        return ik.fit_path(targets, start, max_move=max_move, smoothing=smoothing, continues=last is not None)
    if last is None:
        return ik.solve_path(targets, q0, max_move=max_move)
    # A path's first target may be any distance from q0, so lead with the place where the arm already is.
    here = ik.robot.fk(last)
    joined = np.concatenate([[here if targets.ndim == 3 else here[:3, 3]], targets])
    return ik.solve_path(joined, last, max_move=max_move)[1:]


def _fit_each(ik: IK, targets: Any, q0: Array | None) -> IKResults:
    fits = [ik.fit(target, q0) for target in targets]
    columns: dict[str, Any] = {
        name: np.array([getattr(fit, name) for fit in fits]) for name in (*FIELDS, "cost")
    }
    return FitPath(**columns)


class _Tally:
    """How many rows ended with each status, and which was the first."""

    def __init__(self) -> None:
        self.counts: Counter[Status] = Counter()
        self.first_rows: dict[Status, int] = {}

    def add(self, rows: Iterable[int], statuses: Iterable[Status]) -> None:
        for row, status in zip(rows, statuses, strict=True):
            self.counts[status] += 1
            self.first_rows.setdefault(status, row)

    def summary(self) -> str:
        total, lines = self.counts.total(), []
        lines.append(f"solved {self.counts[Status.SOLVED]:,} of {total:,} targets")
        for status, count in self.counts.items():
            if status != Status.SOLVED:
                lines.append(f"  {status}: {count:,}, first at row {self.first_rows[status]}")
        if self.counts[Status.OUT_OF_REACH] == total > 0:
            lines.append(
                "  Check --base, and the unit: lengths are in m, unless the header or --length-unit says."
            )
        return "\n".join(lines)


@contextlib.contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    """Connect to a Dask scheduler, if one is named."""
    if address is None:
        yield None
        return
    distributed = import_extra("distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address!r}: {error}. Check the address."
        ) from None
    with client:
        try:
            yield client
        except (distributed.KilledWorker, CancelledError, ModuleNotFoundError) as error:
            raise InputError(
                f"The cluster at {address} failed: {error!r}. Check that it is up, and that it has qpik."
            ) from None
