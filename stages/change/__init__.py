"""Fit the scans of one person together: average their runs, and measure what changed."""
