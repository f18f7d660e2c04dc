"""The parts of compare.py: one module for each section, and what they share."""
