"""Fitting a robot's links with spheres and capsules."""
