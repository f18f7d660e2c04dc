"""Scenarios and experiments, run from configs."""
