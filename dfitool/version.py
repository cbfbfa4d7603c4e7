"""The version, where any package may read it."""

__version__ = "0.2.0"
