"""`Robot`: its tree, kinematics, limits and dynamics."""
