"""The part of the pages that shows change over time."""
