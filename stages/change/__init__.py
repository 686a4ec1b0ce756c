"""Fit the sessions of one person together, and measure what changed."""
