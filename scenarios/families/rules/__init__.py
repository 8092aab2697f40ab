"""A model that is stated by its variables and events, from which the blocks are worked out."""
