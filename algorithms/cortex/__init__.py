"""The cerebral cortex: its ribbon, its parcels and its thickness."""
