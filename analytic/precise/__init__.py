"""Solutions in arbitrary precision, by the plainest routes. They share no solver with those that they judge."""
