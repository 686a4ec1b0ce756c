"""Find and load the templates, the head atlas and parcellations."""
