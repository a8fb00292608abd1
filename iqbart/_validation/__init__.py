"""Judge predictions against observed responses: scores, residuals, folds and comparisons of models."""
