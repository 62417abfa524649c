"""What each command does, from a source on disk to a published result."""
