"""What all methods share: errors, arrays, values, the registry of methods, error estimates and solutions."""
