"""The least time along a path, from rest to rest."""
