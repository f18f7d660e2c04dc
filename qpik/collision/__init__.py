"""Shapes, link covers, scenes, distances, and proofs that a motion is free."""
