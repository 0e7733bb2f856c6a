"""The published figures, as data, and the experiment behind each table."""
