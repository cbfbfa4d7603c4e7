"""This package draws the picture of each command. It needs matplotlib, but no display."""
