"""From a question to its matrix L: exact, symbolic or in floating point."""
