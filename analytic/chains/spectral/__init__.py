"""Methods that rest on the eigenvalues of a chain's characteristic polynomial."""
