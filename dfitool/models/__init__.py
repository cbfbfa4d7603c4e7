"""This package holds the model protocol, outside commands, work folders and the built-in model."""
