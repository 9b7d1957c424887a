"""From figures and tables to HTML."""
