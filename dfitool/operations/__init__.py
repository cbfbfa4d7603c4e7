"""What each command does, as plain functions that return results."""
