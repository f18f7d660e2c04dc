"""Ways through joint space."""
