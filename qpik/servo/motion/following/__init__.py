"""The follower, which runs every trajectory."""
