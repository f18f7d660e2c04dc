"""Poses, rotations and orientation errors."""
