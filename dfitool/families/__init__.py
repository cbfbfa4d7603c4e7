"""Each file or folder here holds all that dfitool knows of one modelling system."""
