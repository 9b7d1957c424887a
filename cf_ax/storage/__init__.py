"""The run folder: journal, snapshot, lock and migrations."""
