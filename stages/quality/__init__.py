"""The metrics, the limits that they are checked against, and the flags that result."""
