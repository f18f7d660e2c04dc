"""Distances and contacts at one configuration."""
