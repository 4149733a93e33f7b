"""What an operator sees of an output root: messages, its health, its runs and its disk."""
