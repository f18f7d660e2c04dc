"""Many robots of one kind, which take turns in one workspace."""
