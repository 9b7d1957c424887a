"""The built-in simulator, functions and commands: their answers, and where they run."""
