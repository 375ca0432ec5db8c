"""Models that complete a loss triangle."""
