"""Readings: whole turns, latency, gaps, and the set point."""
