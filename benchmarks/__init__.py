"""Speed and memory figures, and comparisons with published results."""
