"""Train the network on images that are painted from label maps: `make network`."""
