"""This package finds local files, keeps them open for reading, and replaces them atomically."""
