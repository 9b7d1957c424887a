"""The Python interface that `cf_ax` exports."""
