"""The Python half of the R package. It never imports rpy2, as R is already the host."""
