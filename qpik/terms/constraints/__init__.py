"""Constraints: bounds and rows that must hold."""
