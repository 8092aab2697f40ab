"""Methods for finitely many levels: a chain with a top, or the boundary of one without."""
