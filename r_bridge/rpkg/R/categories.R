# A response of categories. Python numbers them from 0, in their order.

# Labels as their numbers, in the same shape. Without categories, the values stay.
coded <- function(values, categories) {
  if (is.null(categories)) {
    return(values)
  }
  codes <- match(as.character(values), categories) - 1
  unknown <- setdiff(as.character(values)[is.na(codes)], NA)
  if (length(unknown) > 0) {
    fail("The response has the category \"", unknown[1], "\", which is not among ", toString(categories), ".")
  }
  structure(codes, dim = dim(values))
}
