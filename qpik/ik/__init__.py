"""The iterative IK solver."""
