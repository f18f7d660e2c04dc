"""Tasks: the rows J q̇ + δ = ν."""
