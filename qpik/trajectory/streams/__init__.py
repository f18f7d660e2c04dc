"""Targets that come live, and the smooth motion through them."""
