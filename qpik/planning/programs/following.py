"""`Follower`: from a tool path to joint paths that follow it, and that are proved free."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qpik.backends.native import bind_native
from qpik.compiled import Array
from qpik.ik.workspace import Settings, Workspace
from qpik.model.robot import Robot
from qpik.planning.path_checks import PathChecks
from qpik.planning.programs.branches import NODE_TOLERANCE, Branch, BranchSearch
from qpik.planning.programs.diagnosis import explain_cut
from qpik.planning.programs.fitting import KNOT_TOLERANCE, fit
from qpik.planning.programs.joint_path import JointPath
from qpik.planning.programs.program import Leg
from qpik.planning.programs.proving import first_obstruction
from qpik.planning.programs.relaxation import relax
from qpik.planning.programs.tool_path import ToolPath
from qpik.planning.programs.tools import Tools
from qpik.planning.programs.tracking import Tracker
from qpik.qp.formulation import Terms
from qpik.qp.term import traits_of
from qpik.status import Status
from qpik.terms.constraints.closed_loops import ClosedLoops

# Nodes are at most this fraction of the arm's length apart.
_SPACING = 0.04
# A branch that fails between two nodes has that step cut into parts, at most this many times.
_MENDS = 8
_PARTS = 4
# The branches that may fail so before the search is given up.
_BRANCHES = 12
# In rad or m: a path that moves the joints by less than this is none.
_NO_MOTION = 1e-7


class ProgramError(Exception):
    """Ends the planning of a program, with the status and the reason of its result."""


class Way(NamedTuple):
    """Joints that follow a tool path."""

    start: Array
    paths: list[JointPath]  # One from each stop to the next, if the joints move there.


class _Snag(NamedTuple):
    """A place between two nodes that cannot be passed."""

    s: float
    q: Array
    is_obstructed: bool  # Otherwise no spline could be fitted there.


class Follower:
    """The workspace for one caller at a time."""

    def __init__(self, robot: Robot, terms: Terms, tools: Tools, checks: PathChecks, seed: int) -> None:
        self._checks = checks
        self._seed = seed
        full = Workspace(robot, terms, bind_native, Settings(seed=seed))
        own = [
            each
            for each in terms.constraints
            if isinstance(each, ClosedLoops) or not traits_of(each, robot).rows
        ]
        bare = Workspace(robot, terms._replace(constraints=tuple(own)), bind_native, Settings(seed=seed))
        length = full.formulation.stack.length
        self._spacing = _SPACING * length
        # Sliding by half the arm's length counts like turning by a radian.
        units = np.where(robot.prismatic, length / 2, 1.0)
        # A slow joint costs more, so that the others take the work and the speed can be held.
        speeds = robot.velocity_limit / units
        limited = np.isfinite(speeds)
        usual = np.median(speeds[limited]) if limited.any() else 1.0
        weight = (np.where(limited, usual / speeds, 1.0).clip(0.3, 10) / units) ** 2
        self._full = Tracker(full, tools, weight, units)
        self._bare = Tracker(bare, tools, weight, units)
        self._spare = self._find_spare(robot)

    def follow(
        self, path: ToolPath, legs: tuple[Leg, ...], q: Array, deadline: float, *, free_start: bool
    ) -> Iterator[Way]:
        """Yield ways to follow a path, best first, and then raise the reason that there are no more.

        With `free_start` the arm comes from `q` by a free move, and otherwise it starts there. If IK has no
        answer for a free start, nothing is yielded or raised.
        """
        nodes = path.nodes(self._spacing)
        search = BranchSearch(self._full, path, nodes, self._spare, self._seed, deadline)
        branches = (
            search.from_any_start(q) if free_start else search.from_joints(self._departure(path, nodes, q))
        )
        for branch in itertools.islice(branches, _BRANCHES):
            if (way := self._finish(search, path, branch, q if free_start else None)) is not None:
                yield way
        if search.is_late:
            raise ProgramError(
                Status.TIMEOUT, "No joints were found in time. A longer timeout may find some."
            )
        if (cut := search.farthest_cut()) is not None:
            raise ProgramError(*explain_cut(self._bare, self._checks, path, legs, cut))

    def _departure(self, path: ToolPath, nodes: Array, q: Array) -> Array:
        """Return the start, and the nodes after it that are inside a margin, as it may be.

        IK would refuse them. The proof sees to it that they go no deeper.
        """

        def is_inside(q: Array) -> bool:
            return bool(self._checks.fault_at_end(q, is_start=False))

        onward = self._bare.follow(path.at(nodes[1:]), q, NODE_TOLERANCE) if is_inside(q) else ()
        return np.array([q, *itertools.takewhile(is_inside, onward)])

    def _finish(
        self, search: BranchSearch, path: ToolPath, branch: Branch, origin: Array | None
    ) -> Way | None:
        """Smooth, fit and prove a branch. Where it fails between two nodes, add more there and try again."""
        for _ in range(_MENDS):
            if self._spare.any():
                branch = relax(self._full, branch, path.at(branch.s), self._spare, origin)
            outcome = self._fit_and_prove(path, branch, free_start=origin is not None)
            if isinstance(outcome, Way):
                return outcome
            place = int(np.searchsorted(branch.s, outcome.s).clip(1, len(branch.s) - 1))
            cut = Branch(np.append(branch.s[:place], outcome.s), np.vstack([branch.q[:place], outcome.q]))
            mended = self._with_more_nodes(path, branch, place) if outcome.is_obstructed else None
            if (mended := mended or search.retrace(branch, place)) is None:
                return None
            branch = mended
        search.note_cut(cut, is_exact=True)
        return None

    def _with_more_nodes(self, path: ToolPath, branch: Branch, place: int) -> Branch | None:
        """Add nodes before the node `place`, near the line to it. Return None if one is blocked."""
        s, starts = (np.linspace(each[place - 1], each[place], _PARTS + 1)[1:-1] for each in branch)
        q = self._full.project(path.at(s), starts, NODE_TOLERANCE)
        if len(q) < len(s):
            return None
        return Branch(np.insert(branch.s, place, s), np.insert(branch.q, place, q, axis=0))

    def _fit_and_prove(self, path: ToolPath, branch: Branch, *, free_start: bool) -> Way | _Snag:
        q = branch.q.copy()
        if free_start and len(exact := self._full.project(path.at(branch.s[:1]), q[:1], KNOT_TOLERANCE)):
            q[0] = exact[0]
        paths = []
        for first, last in itertools.pairwise(np.searchsorted(branch.s, path.stops)):
            joints = fit(self._bare, path, Branch(branch.s[first : last + 1], q[first : last + 1]))
            if not isinstance(joints, JointPath):
                return _Snag(joints, q[max(int(np.searchsorted(branch.s, joints)) - 1, 0)], False)
            q[last] = q[first]
            if joints.span_lengths().sum() < _NO_MOTION:
                continue
            if (s := first_obstruction(self._checks, joints)) is not None:
                return _Snag(branch.s[first] + s, joints.at(np.array([s]))[0], True)
            q[last] = joints.ends[1]
            paths.append(joints)
        return Way(q[0], paths)

    def _find_spare(self, robot: Robot) -> Array:
        """Return 1 for each joint that shares the tasks' work, or all 0 if the tasks leave no freedom."""
        workspace = self._bare.workspace
        starts = workspace.search.starts
        working = starts.drawn & (starts.span > 0)
        workspace.touches_constraint(np.array(robot.home), 0.0)  # This writes the tasks' rows.
        problem = workspace.formulation.problem
        fixed = (problem.row_upper - problem.row_lower)[: problem.rows] < 1e-9
        is_redundant = working.sum() > fixed.sum()
        return np.asarray(working * is_redundant, float)
