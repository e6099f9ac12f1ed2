"""Progress, cancelling, and running tasks on threads or on the caller's executor."""
