"""Solids, clouds and meshes, and the distances to them."""
