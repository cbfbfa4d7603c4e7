"""This package says what a stored state is in any format, and what a format must provide."""
