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

as_numbers <- function(fit, y) as.double(unclass(coded(plain_vector(y, "y"), fit$categories)))

as_categories <- function(fit, values) {
  if (is.null(fit$categories)) values else factor(values, fit$categories, ordered = fit$family == "ordinal")
}

predict_categories <- function(object, x, type, options) {
  reply <- ask(object, "probabilities", list(x = x, options = options))
  chances <- label(reply$values, rownames(x), reply$categories)
  if (type == "prob") {
    return(padded(chances, x))
  }
  likeliest <- padded(stats::setNames(max.col(chances, "first"), rownames(x)), x)
  is_ordered <- identical(object$family, "ordinal")
  factor(likeliest, seq_along(reply$categories), reply$categories, ordered = is_ordered)
}
