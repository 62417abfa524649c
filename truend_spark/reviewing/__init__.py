"""True ends that a person gives: their file, overrides, the sample to review and its score."""
