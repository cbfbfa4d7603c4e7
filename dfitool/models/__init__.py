"""The model protocol, the external command, and the built-in model."""
