"""The servo loop."""
