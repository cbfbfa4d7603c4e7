"""Any package may use these small tools: array types, a light data class, and text files."""
