"""A root's append-only history, from which all that must last is read."""
