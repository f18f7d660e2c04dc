"""The weighted least-squares fit of targets that cannot all be met."""
