"""The science of one scan, step by step: images in, typed results out, and no Nipype."""
