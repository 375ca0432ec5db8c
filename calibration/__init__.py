"""From fits and scores to informed priors, stacking weights and the promotion test."""
