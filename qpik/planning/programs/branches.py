"""Finding joints that get through a whole tool path, at nodes a few cm apart.

Each start is followed with the least motion, and the shortest that get through come first. If none does, the
search widens in three steps:

1. More starts, and for each that ends at a joint's limit, the same start a whole turn back.
2. Answers at the farthest cut, followed both ways. They find how an arm must set out.
3. Going back some way from the cut, and on again while the spare joints drift in a random direction.
"""

import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qpik.compiled import Array
from qpik.ik.distinct import find_distinct
from qpik.planning.programs.tool_path import ToolPath
from qpik.planning.programs.tracking import Tracker

# In m and rad: how well a node meets its pose.
NODE_TOLERANCE = 1e-4
# In rad or m: this near to a limit is at it.
AT_LIMIT = 1e-6

# The answers that are wanted, and the searches of IK that may be spent on them: at first, and then.
_FEW = 6, 16
_MANY = 32, 400
# In rad: how far apart answers are, and how near two are that are one.
_SEPARATION = 0.5
_SAME = 0.01
# What a radian of the free move to a start counts as, beside one of the path.
_MOVE_WEIGHT = 0.25
# A step in which a joint leaps is cut into this many, down to this length in m.
_PARTS = 8
_SHORTEST_STEP = 1e-6
# A step may miss its pose by this fraction of its length, or else by the second number, in m and rad.
_STEP_TOLERANCE = 0.03
_FINEST_TOLERANCE = 1e-8
# The cuts from which answers are followed both ways.
_CUTS = 3
# The drifts that are tried in a row with no gain, and the fastest of them, in rad for each node.
_PATIENCE = 60
_FASTEST_DRIFT = 0.3


class Branch(NamedTuple):
    """Joints at some values of s. They may end short of the path's end."""

    s: Array
    q: Array


class BranchSearch:
    """One search. `spare` says which joints may drift: none, if the tasks leave no freedom."""

    def __init__(
        self, tracker: Tracker, path: ToolPath, nodes: Array, spare: Array, seed: int, deadline: float
    ) -> None:
        self._tracker = tracker
        self._path = path
        self._nodes = nodes
        self._poses = path.at(nodes)
        self._spare = spare
        self._random = np.random.default_rng(seed)
        self._deadline = deadline
        self._farthest: Branch | None = None  # Among those that are cut.
        self._is_exact = False  # It ends at the very place, and not at the node before.

    @property
    def is_late(self) -> bool:
        return time.perf_counter() >= self._deadline

    def from_joints(self, q: Array) -> Iterator[Branch]:
        """Yield branches that get through from the given (N, dof) joints at the first nodes."""
        yield from self._if_whole(Branch(self._nodes[: len(q)], q))
        yield from self._by_drifting()

    def from_any_start(self, origin: Array) -> Iterator[Branch]:
        """Yield branches that get through, best first, for an arm that comes from `origin`."""
        tried = self._answers(0, origin, *_FEW)
        yield from self._shortest_first(tried, origin)
        starts = self._answers(0, origin, *_MANY)
        starts += [turned for start in starts for turned in self._turned_back(start)]
        untried = [each for each in starts if all(np.abs(each - old).max() > _SAME for old in tried)]
        yield from self._shortest_first(untried, origin)
        for _ in range(_CUTS if self._spare.any() else 0):
            if (cut := self._farthest) is None:
                break
            yield from self._from_cut(cut, origin)
            if self._farthest is cut:
                break
        yield from self._by_drifting()

    def farthest_cut(self) -> Branch | None:
        """Return the branch that got farthest before it was cut, carried on to the very place."""
        if self._farthest is None or self._is_exact:
            return self._farthest
        return self._follow(self._farthest, self._nodes, self._poses, to_the_cut=True)

    def retrace(self, branch: Branch, place: int) -> Branch | None:
        """Follow again from before the node `place`, in short steps up to it. Return None if that is cut.

        A long step may have leapt to another branch, where two lie close together.
        """
        steps = np.linspace(branch.s[place - 1], branch.s[place], _PARTS + 1)[1:]
        branch = self._follow(
            Branch(branch.s[:place], branch.q[:place]), steps, self._path.at(steps), to_the_cut=False
        )
        return next(self._if_whole(branch), None)

    def note_cut(self, branch: Branch, *, is_exact: bool = False) -> None:
        if self._farthest is None or branch.s[-1] > self._farthest.s[-1]:
            self._farthest = branch
            self._is_exact = is_exact

    def _shortest_first(self, starts: list[Array], origin: Array) -> Iterator[Branch]:
        """A start is followed only once no branch that has been followed is sure to be better."""
        moves = [_MOVE_WEIGHT * self._length(np.array([origin, start])) for start in starts]
        found: list[tuple[float, Branch]] = []
        for index in np.argsort(moves):
            while found and found[0][0] <= moves[index]:
                yield found.pop(0)[1]
            if self.is_late:
                break
            for branch in self._if_whole(Branch(self._nodes[:1], starts[index][None])):
                found.append((moves[index] + self._length(branch.q), branch))
            found.sort(key=lambda each: each[0])
        yield from (branch for _, branch in found)

    def _turned_back(self, start: Array) -> Iterator[Array]:
        """Yield the start with one joint after another a whole turn away from the limit that cuts it."""
        starts = self._tracker.workspace.search.starts
        for _ in range(2 * int(starts.turns_fully.sum())):
            met = len(self._tracker.follow(self._poses, start, NODE_TOLERANCE))
            if met == len(self._poses) or self.is_late:
                return
            miss = self._tracker.last_miss
            ends = (miss - starts.lowest < AT_LIMIT).astype(float) - (starts.highest - miss < AT_LIMIT)
            turned = start + math.tau * ends * starts.turns_fully
            turned = np.where((starts.lowest <= turned) & (turned <= starts.highest), turned, start)
            if np.array_equal(turned, start):
                return
            start = turned
            yield start

    def _from_cut(self, cut: Branch, origin: Array) -> Iterator[Branch]:
        node = min(int(np.searchsorted(self._nodes, cut.s[-1], "right")), len(self._nodes) - 1)
        backward = self._poses[node::-1]
        for answer in self._answers(node, origin, *_MANY):
            before = self._tracker.follow(backward, answer, NODE_TOLERANCE)
            if len(before) > node and not self.is_late:
                yield from self._if_whole(Branch(self._nodes[: node + 1], before[::-1]))

    def _by_drifting(self) -> Iterator[Branch]:
        idle = 0 if self._spare.any() else _PATIENCE
        while idle < _PATIENCE and (cut := self._farthest) is not None and not self.is_late:
            # It goes back by any number of nodes, evenly in scale.
            kept = len(cut.s) + 1 - int((len(cut.s) + 1) ** self._random.uniform())
            direction = self._random.normal(size=len(self._spare)) * self._spare
            drift = direction / np.sqrt(self._tracker.weight) * _FASTEST_DRIFT * self._random.uniform() ** 2
            # It drifts only as far as the cut, so that what follows is as short as can be.
            node = min(int(np.searchsorted(self._nodes, cut.s[-1], "right")) + 1, len(self._nodes))
            first = int(np.searchsorted(self._nodes, cut.s[kept - 1], "right"))
            q = self._tracker.follow(self._poses[first:node], cut.q[kept - 1], NODE_TOLERANCE, drift)
            if len(q) == node - first:
                s = np.append(cut.s[:kept], self._nodes[first:node])
                yield from self._if_whole(Branch(s, np.vstack([cut.q[:kept], q])))
            idle = idle + 1 if self._farthest is cut else 0

    def _if_whole(self, beginning: Branch) -> Iterator[Branch]:
        """Follow a branch on, and yield it if it gets through."""
        branch = self._follow(beginning, self._nodes, self._poses, to_the_cut=False)
        if branch.s[-1] == self._nodes[-1]:
            yield branch
        else:
            self.note_cut(branch)

    def _follow(self, branch: Branch, s: Array, poses: Array, *, to_the_cut: bool) -> Branch:
        """Go on through `s`, in shorter steps where a joint would leap, or with `to_the_cut` at any miss."""
        tolerance = max(_STEP_TOLERANCE * (s[-1] - s[0]) / len(s), _FINEST_TOLERANCE)
        while branch.s[-1] < s[-1]:
            first = int(np.searchsorted(s, branch.s[-1], "right"))
            q = self._tracker.follow(poses[first:], branch.q[-1], tolerance)
            branch = Branch(np.append(branch.s, s[first : first + len(q)]), np.vstack([branch.q, q]))
            if first + len(q) == len(s):
                break
            missed = s[first + len(q)]
            if missed - branch.s[-1] < _SHORTEST_STEP or not (to_the_cut or self._may_be_a_leap(branch)):
                break
            steps = np.linspace(branch.s[-1], missed, _PARTS + 1)[1:]
            branch = self._follow(branch, steps, self._path.at(steps), to_the_cut=to_the_cut)
            if branch.s[-1] < missed:
                break
        return branch

    def _may_be_a_leap(self, branch: Branch) -> bool:
        """Tell whether the last miss moved a joint far, with none at its limit."""
        starts = self._tracker.workspace.search.starts
        miss = self._tracker.last_miss
        moves = np.abs(miss - branch.q[-1]) / self._tracker.max_move
        limited = np.minimum(miss - starts.lowest, starts.highest - miss) < AT_LIMIT
        return bool(moves.max() > 0.5 and not (limited & (moves > 0)).any())

    def _answers(self, node: int, origin: Array, count: int, searches: int) -> list[Array]:
        workspace = self._tracker.workspace
        workspace.formulation.write_targets(self._tracker.tools.as_target(self._poses[node]))
        workspace.search.max_searches = searches
        answers = find_distinct(workspace, origin, count, _SEPARATION)
        workspace.search.max_searches = workspace.settings.max_searches
        return [each.q for each in answers]

    def _length(self, q: Array) -> float:
        return float((np.abs(np.diff(q, axis=0)) @ np.sqrt(self._tracker.weight)).sum())
