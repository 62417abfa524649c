"""From a source to one checked, canonical panel."""
