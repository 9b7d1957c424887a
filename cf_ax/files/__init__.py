"""Readers and writers for the networks, allocations and tables that users hold."""
