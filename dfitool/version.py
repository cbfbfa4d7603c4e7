"""This module holds the version, so that any package may read it."""

__version__ = "0.3.0.dev0"
