"""The closed form as a twin of a costly simulator, corrected by what that simulator answers."""
