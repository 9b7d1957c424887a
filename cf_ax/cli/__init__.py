"""The `cf-ax` command: thin wrappers that import the library only once they run."""
