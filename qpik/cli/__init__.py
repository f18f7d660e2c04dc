"""The `qpik` command: argument parsing and printing, and nothing else."""
