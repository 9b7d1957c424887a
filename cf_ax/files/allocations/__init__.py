"""Allocations to files, and back."""
