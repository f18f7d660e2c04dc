"""The smooth path near the lines through some waypoints."""
