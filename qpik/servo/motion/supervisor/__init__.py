"""The supervisor: its states, its goal, its detours, and the status that it gives."""
