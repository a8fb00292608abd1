# No method ignores an argument. What arrives in `...` is passed on to a function that takes it, or refused.

check_unused <- function(...) refuse_arguments(dots_names(...))

# The functions in `takers` would themselves ignore what they do not know.
check_passed <- function(..., takers) {
  given <- dots_names(...)
  known <- setdiff(unlist(lapply(takers, function(taker) names(formals(taker)))), "...")
  refuse_arguments(given[nzchar(given) & is.na(pmatch(given, unique(known), duplicates.ok = TRUE))])
}

check_printing <- function(...) check_passed(..., takers = list(print.data.frame, print.default))

dots_names <- function(...) {
  given <- names(match.call(expand.dots = FALSE)$...)
  if (is.null(given)) character(...length()) else given
}

refuse_arguments <- function(given) {
  if (length(given) > 0) {
    fail("Unknown argument: ", toString(ifelse(nzchar(given), given, "(unnamed)")), ". See the help.")
  }
}

check_flag <- function(value, name) {
  if (!isTRUE(value) && !isFALSE(value)) fail("`", name, "` must be TRUE or FALSE.")
}
