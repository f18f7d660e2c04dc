"""Map where a Panda can put its hand, and from how many directions. Writes reachability.png."""

import numpy as np
from matplotlib.figure import Figure

import qpik

robot = qpik.load("panda")
# Most of a map's time goes on poses that have no answer, so give up on each one early.
ik = qpik.IK(robot, max_searches=10)

# A grid in the upright plane through the base. At each point, turn the hand about y in twelve steps.
x, z = np.linspace(-1.0, 1.0, 51), np.linspace(-0.5, 1.3, 46)
hands = [qpik.pose([0, 0, 0], rpy=[0, pitch, 0]) for pitch in np.linspace(-np.pi, np.pi, 12, endpoint=False)]
targets = np.tile(hands, (len(z), len(x), 1, 1, 1))
targets[..., 0, 3] = x[None, :, None]
targets[..., 2, 3] = z[:, None, None]

results = ik.solve_batch(targets.reshape(-1, 4, 4))
share = results.success.reshape(len(z), len(x), len(hands)).mean(axis=2)
print(f"{results.success.sum():,} of {len(results):,} poses are reachable")

figure = Figure(figsize=(6.4, 4.8), layout="constrained")
axes = figure.subplots()
figure.colorbar(axes.pcolormesh(x, z, np.ma.masked_equal(share, 0), vmin=0), label="share of directions")
arm = np.array([robot.fk(robot.home, frame)[:3, 3] for frame in robot.frame_names])
axes.plot(arm[:, 0], arm[:, 2], "o-", color="black", markersize=4)
axes.set(title="Where the Panda can reach", xlabel="x, m", ylabel="z, m", aspect="equal")
figure.savefig("reachability.png")
