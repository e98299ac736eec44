"""What `binarize` writes: a result for each input, or one file for all."""
