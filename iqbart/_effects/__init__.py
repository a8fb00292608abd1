"""Effects of predictors: what is compared, its correction for shrinkage, and its average over rows."""
