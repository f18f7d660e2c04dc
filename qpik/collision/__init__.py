"""Shapes, link covers, distances, clouds and scenes."""
