"""Serial arms as Denavit-Hartenberg tables and elementary transform sequences."""
