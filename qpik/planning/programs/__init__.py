"""Motion programs: from legs to a tool path, to a joint path, to a timed motion."""
