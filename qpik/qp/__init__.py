"""The problem, what a term is, and assembly."""
