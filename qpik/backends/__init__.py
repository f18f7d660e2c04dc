"""The native solver, and the adapter to outside ones."""
