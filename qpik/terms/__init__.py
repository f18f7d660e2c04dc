"""One file for each task, cost and constraint."""
