"""This package holds all the code that exists only to read what an earlier release stored.

It serves whichever package reads the stored thing, and never imports `formats/`, `operations/` or
`cli/`.
"""
