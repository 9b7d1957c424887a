"""Search spaces, the models and acquisitions that explore them, and their Ax nodes."""
