"""Figures and offline HTML pages. They read runs, and never call a user's simulator."""
