"""Several classes of jobs at one server."""
