"""Named arrays and cells to a `Network`: all the inference."""
