"""MuJoCo's equalities and tendons, as mimics, loops and couplings."""

from dataclasses import replace

import numpy as np

from qpik.checks import require_finite
from qpik.formats.flaws import Flaws
from qpik.formats.mjcf.parts import Parts, kind_of, placed
from qpik.model.description import Coupling, Joint, Loop, Mimic, Sum
from qpik.spatial.poses import pose

_SPATIAL_LIMIT = "{} is also limited by a spatial tendon, which qpik does not enforce"
_DRAGGED = "{} ties the robot to a mocap body, as simulations do to drag it about; ignored"


class Equalities:
    """Reads them all. Mimics and pinned joints are written into `joints`."""

    def __init__(self, parts: Parts, joints: dict[str, Joint], flaws: Flaws) -> None:
        self._parts, self._model, self._joints, self._flaws = parts, parts.model, joints, flaws
        self.loops: list[Loop] = []
        self.couplings: list[Coupling] = []
        model = parts.model
        for index in np.flatnonzero(model.eq_active0).tolist():
            kind, name = kind_of(parts.mujoco.mjtEq, model.eq_type[index]), model.equality(index).name
            label = f"the {kind} equality {name or index!r}"
            if kind in ("connect", "weld"):
                self._read_loop(index, label, kind == "weld")
            elif kind in ("joint", "tendon"):
                self._read_rule(index, label, kind == "joint")
            elif kind.startswith("flex"):
                first, count = (
                    each[model.eq_obj1id[index]] for each in (model.flex_vertadr, model.flex_vertnum)
                )
                bodies = [body for body in model.flex_vertbodyid[first : first + count].tolist() if body >= 0]
                if bodies and parts.particles.isdisjoint(bodies):  # Particles give way, and links cannot.
                    self._refuse(f"{label} couples links", self._joints_between(bodies))
            else:
                self._refuse(f"{label} couples bodies", parts.joints)
        for tendon in np.flatnonzero(model.tendon_limited).tolist():
            label = f"the tendon {model.tendon(tendon).name or tendon!r}"
            if not (terms := self._terms_of(tendon)):
                flaws.of_joints[_SPATIAL_LIMIT] += self._joints_of_tendon(tendon)
            elif self._are_moving(terms):
                lower, upper = model.tendon_range[tendon].tolist()
                self.couplings.append(Coupling(label, terms, lower, upper))

    def _read_loop(self, index: int, label: str, welded: bool) -> None:
        parts, model = self._parts, self._model
        bodies, data = parts.loop_bodies(index), require_finite(model.eq_data[index], label)
        if all(parts.scenery[body] for body in bodies):
            return
        if any(parts.scenery[body] and model.body_mocapid[model.body_rootid[body]] >= 0 for body in bodies):
            self._flaws.of_file[_DRAGGED].append(model.equality(index).name or f"equality {index}")
            return
        if parts.joins_sites(index):
            sites = model.eq_obj1id[index], model.eq_obj2id[index]
            first, second = (placed(model.site_pos[site], model.site_quat[site], label) for site in sites)
        elif welded:
            first, second = placed(data[3:6], data[6:10] / np.linalg.norm(data[6:10]), label), pose(data[:3])
        else:
            first, second = pose(data[:3]), pose(data[3:6])
        links = parts.bodies[bodies[0]], parts.bodies[bodies[1]]
        self.loops.append(Loop(label, links, (first, second), welded and bool(data[10])))

    def _read_rule(self, index: int, label: str, of_joints: bool) -> None:
        """The rule is y − y₀ = polynomial(x − x₀), where the noughts are at qpos0."""
        model, names = self._model, self._parts.joints
        ends = [int(end) for end in (model.eq_obj1id[index], model.eq_obj2id[index]) if end >= 0]
        polynomial = tuple(require_finite(model.eq_data[index, :5], label).tolist())
        sums = [((names[end], 1.0),) if of_joints else self._terms_of(end) for end in ends]
        if not all(sums):
            bound = [joint for tendon in ends for joint in self._joints_of_tendon(tendon)]
            self._refuse(f"{label} couples joints through a spatial tendon", bound)
            return
        if not all(map(self._are_moving, sums)):
            return
        rests = (model.qpos0[model.jnt_qposadr[ends]] if of_joints else model.tendon_length0[ends]).tolist()
        follower, offset = self._joints[sums[0][0][0]], rests[0] + polynomial[0]
        if of_joints and follower.mimic is None:
            if len(ends) == 1:
                self._joints[follower.name] = replace(follower, lower=offset, upper=offset, home=offset)
                return
            if not any(polynomial[2:]) and self._leader(names[ends[1]]) != follower.name:
                mimic = Mimic(names[ends[1]], polynomial[1], offset - polynomial[1] * rests[1])
                self._joints[follower.name] = replace(follower, mimic=mimic)
                return
        second, rest = (sums[1], rests[1]) if len(ends) > 1 else ((), 0.0)
        self.couplings.append(Coupling(label, sums[0], rests[0], rests[0], second, rest, polynomial))

    def _leader(self, name: str) -> str:
        while (mimic := self._joints[name].mimic) is not None:
            name = mimic.leader
        return name

    def _are_moving(self, terms: Sum) -> bool:
        return all(name in self._joints for name, _ in terms)

    def _refuse(self, reason: str, joints: list[str]) -> None:
        self._flaws.refusals.append((f"{reason}, which qpik cannot honour", joints))

    def _wraps(self, tendon: int, kind: str) -> list[int]:
        model = self._model
        wraps = range(model.tendon_adr[tendon], model.tendon_adr[tendon] + model.tendon_num[tendon])
        return [at for at in wraps if kind_of(self._parts.mujoco.mjtWrap, model.wrap_type[at]) == kind]

    def _terms_of(self, tendon: int) -> Sum:
        """Return a fixed tendon's length. A spatial one has no terms."""
        model, wraps = self._model, self._wraps(tendon, "joint")
        coefficients = require_finite(model.wrap_prm[wraps], "A tendon's coef").tolist()
        return tuple(
            zip((self._parts.joints[model.wrap_objid[at]] for at in wraps), coefficients, strict=True)
        )

    def _joints_of_tendon(self, tendon: int) -> list[str]:
        sites = self._model.wrap_objid[self._wraps(tendon, "site")]
        fixed = [name for name, _ in self._terms_of(tendon)]
        return fixed or self._joints_between(self._model.site_bodyid[sites].tolist())

    def _joints_between(self, bodies: list[int]) -> list[str]:
        """Name the coordinates that move these bodies against each other."""
        chains = []
        for body in bodies:
            chains.append(set[int]())
            while body:
                chains[-1].update(self._parts.joints_on(body))
                body = self._model.body_parentid[body]
        names = [
            self._parts.joints[index] for index in sorted(set.union(*chains) - set.intersection(*chains))
        ]
        return [
            each.name for name in names if name in self._joints for each in self._joints[name].coordinates
        ]
