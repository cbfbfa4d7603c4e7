"""Code that exists only to read what an earlier release stored."""
