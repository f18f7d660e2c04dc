"""Many queries in one compiled call, and on several threads."""
