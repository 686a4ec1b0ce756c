"""Read and write images and transforms."""
