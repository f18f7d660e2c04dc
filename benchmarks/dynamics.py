"""`inverse_dynamics` beside Pinocchio's `rnea`, both called from Python: the difference, and the time."""

import argparse
import statistics
import time
import warnings
from pathlib import Path

import numpy as np
import pinocchio as pin

import qpik

BUNDLED = sorted((Path(qpik.__file__).parent / "formats" / "robots").glob("*.urdf"))


def pinocchio_states(robot, model, q, qd, qdd):
    """Give Pinocchio every joint, followers too. Also return ∂(its joints)/∂q."""
    names = list(model.names)[1:]
    rest, moved = robot.joint_values(np.zeros(robot.dof)), robot.joint_values(np.eye(robot.dof))
    spread = np.array([moved[name] - rest[name] for name in names])
    positions = q @ spread.T + [rest[name] for name in names]
    full = [pin.integrate(model, pin.neutral(model), row) for row in positions]
    return list(zip(full, qd @ spread.T, qdd @ spread.T, strict=True)), spread


def compare(path, rng, count):
    robot, model = qpik.load(path), pin.buildModelFromUrdf(str(path))
    data, rows = model.createData(), rng.uniform(-2, 2, (3, count, robot.dof))
    torques = robot.inverse_dynamics(*rows)
    ours = list(zip(*rows, strict=True))
    theirs, spread = pinocchio_states(robot, model, *rows)
    error = np.abs(torques - [pin.rnea(model, data, *state) @ spread for state in theirs]).max()
    times = []
    for _ in range(15):
        start = time.perf_counter()
        for q, qd, qdd in ours:
            robot.inverse_dynamics(q, qd, qdd)
        middle = time.perf_counter()
        for q, qd, qdd in theirs:
            pin.rnea(model, data, q, qd, qdd)
        times.append((middle - start, time.perf_counter() - middle))
    return robot.dof, error, *(1e6 * np.min(times, axis=0) / count)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, default=BUNDLED, help="URDFs; the bundled by default")
    parser.add_argument("--states", type=int, default=200)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", qpik.QpikWarning)
    rng, results = np.random.default_rng(0), []
    print(f"{'robot':44} joints  difference  qpik µs  Pinocchio µs")
    for path in arguments.files:
        try:
            dof, error, ours, theirs = compare(path, rng, arguments.states)
        except ValueError as refusal:  # Either library may refuse a file.
            print(f"{path.stem:44} {str(refusal)[:120]}")
            continue
        results.append((error, ours / theirs))
        print(f"{path.stem:44} {dof:6} {error:11.1e} {ours:8.2f} {theirs:13.2f}")
    errors, ratios = zip(*results, strict=True)
    print(f"{len(results)} robots. The largest difference is {max(errors):.1e} N·m.")
    print(f"Time over Pinocchio's: median {statistics.median(ratios):.2f}, worst {max(ratios):.2f}.")


if __name__ == "__main__":
    main()
