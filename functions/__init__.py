"""`unshade.correct` and `unshade.segment`: images in, images out, and no Nipype."""
