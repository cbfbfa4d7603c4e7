"""Namelist text to frozen, typed, checked settings."""
