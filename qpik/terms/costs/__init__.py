"""Costs: the objective."""
