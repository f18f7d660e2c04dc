"""The terms that a mobile base brings with it."""
