"""Bytes to named arrays or cells, and back. Nothing here knows radio."""
