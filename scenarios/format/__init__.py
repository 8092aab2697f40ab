"""The scenario file: its keys, its schema, and how it is found and loaded."""
