"""Models that forecast the loss ratios of future origins."""
