"""Remove the prior's shrinkage from an average effect, after the fit. docs/effects.md has the method."""
