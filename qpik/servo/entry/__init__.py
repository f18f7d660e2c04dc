"""The way from a caller's arguments to the tick, and back with a `Step`."""
