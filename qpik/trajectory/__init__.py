"""Motion in time: trajectories, the curves that kernels read, and their timing along a path."""
