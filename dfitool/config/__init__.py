"""This package turns the text of namelists into frozen, typed and checked settings."""
