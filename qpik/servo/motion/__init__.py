"""What to aim for: a target, a twist or a trajectory. The supervisor chooses."""
