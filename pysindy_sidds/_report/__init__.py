"""Checks of a finished estimate, and what it tells the user."""
