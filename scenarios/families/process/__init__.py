"""An arrival process by itself."""
