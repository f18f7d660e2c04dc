"""The search for one answer: steps, restarts and the choice between answers."""
