"""Small tools that every package may use: array types, a light data class, and text files."""
