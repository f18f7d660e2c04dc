"""Sequences of targets, followed on one branch of solutions."""
