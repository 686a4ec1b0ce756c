"""Compare images of one head over time."""
