"""Joint covariances, confidence intervals and inference under weak instruments."""
