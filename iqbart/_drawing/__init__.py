"""Pictures of a fit, through matplotlib."""
