"""`Robot` and its kinematics."""
