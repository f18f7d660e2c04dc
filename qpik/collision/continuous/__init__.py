"""Proofs that a whole motion is free of collisions."""
