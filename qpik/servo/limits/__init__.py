"""Limits on rates, and the check that braking is safe."""
