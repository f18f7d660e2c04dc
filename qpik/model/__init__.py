"""`Robot`: its tree, kinematics, limits and masses."""
