"""Experiments, run from configs."""
