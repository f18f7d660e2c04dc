"""Tables of numbers, read as people save them and written a block at a time."""
