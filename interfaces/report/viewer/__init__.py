"""The volumes that a subject's page lets one scroll through, and the layers drawn from them."""
