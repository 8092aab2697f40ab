"""Laws that are given by a vector and a matrix: phase-type laws and their signed relatives."""
