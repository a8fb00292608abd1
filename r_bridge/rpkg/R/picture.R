# A result is a data frame that knows its picture: a few layers that base graphics and ggplot2 draw alike.

# A layer's shape is one of:
#   "data", grey points that are hollow where `open`, and that come first;
#   "dots" and "line", in colour; "trace", a thin line; "guide", a dashed grey one;
#   "band", between `y` and `y2`; "segment" and "bar", from (`x`, `y`) to (`x2`, `y2`).
# `series` picks the colour and `panel` the panel. Both are factors.
layer <- function(shape, x, y, ...) {
  columns <- Filter(Negate(is.null), list(x = x, y = y, ...))
  size <- if (min(lengths(columns)) == 0) 0 else max(lengths(columns))
  list(shape = shape, data = list2DF(lapply(columns, rep, length.out = size)))
}

# `xticks` and `yticks` label the places 1, 2, ... of an axis of categories. `free` panels have their own
# limits. `log` names the logarithmic axes, as for plot().
picture <- function(layers, xlab, ylab, note = NULL, xticks = NULL, yticks = NULL, free = FALSE, log = "") {
  layers <- Filter(function(layer) !is.null(layer) && nrow(layer$data) > 0, layers)
  note <- if (length(note) > 0 && nzchar(note)) strwrap(note, 90)
  list(
    layers = layers, xlab = xlab, ylab = ylab, note = note, xticks = xticks, yticks = yticks, free = free,
    log = log
  )
}

result <- function(table, class, ...) {
  rownames(table) <- NULL
  structure(table, class = c(class, "iq_result", "data.frame"), about = list(columns = names(table), ...))
}

# Rows may be taken from a result, but not columns.
is_whole <- function(x) !is.null(attr(x, "about")) && all(attr(x, "about")$columns %in% names(x))

picture_of <- function(x, forest = NULL) {
  if (!is_whole(x)) fail("This result has lost columns that its plot needs.")
  if (is_forest(x, forest)) {
    return(forest_picture(x, attr(x, "about")))
  }
  draw <- switch(class(x)[1],
    iq_importance = importance_picture,
    iq_dependence = dependence_picture,
    iq_curves = curves_picture,
    iq_comparisons = effects_picture,
    iq_effects = effects_picture,
    iq_averages = averages_picture,
    iq_decompose = decomposition_picture,
    iq_tail = tail_picture,
    iq_calibration = calibration_picture,
    iq_compare = compare_picture,
    iq_modes = modes_picture,
    iq_forecast = forecast_picture,
    iq_backtest = backtest_picture
  )
  draw(x, attr(x, "about"))
}

#' @export
print.iq_result <- function(x, ...) {
  check_printing(...)
  NextMethod()
  about <- attr(x, "about")
  credible <- inherits(x, c(arm_results, "iq_dependence"))
  if (credible && is_whole(x) && !is.null(about$level)) {
    note <- about$note
    if (is.null(note)) note <- paste0("lower and upper are ", 100 * about$level, "% credible intervals.")
    if (is_stacked(x, about)) note <- paste("In the first of these stacked results:", note)
    writeLines(strwrap(note))
  }
  invisible(x)
}

levels_in <- function(picture, column) {
  unique(unlist(lapply(picture$layers, function(layer) levels(layer$data[[column]]))))
}

ink <- "#0072B2"

# Okabe and Ito's colours, which stay apart for most eyes, while they last.
series_colours <- function(picture) {
  series <- levels_in(picture, "series")
  few <- c("#D55E00", ink, "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
  colours <- if (length(series) > length(few)) grDevices::hcl.colors(length(series), "Dark 3") else few
  if (length(series) == 1) colours <- ink
  stats::setNames(colours[seq_along(series)], series)
}

#' Plot a result
#'
#' The `iq_` functions return data frames that also plot, with base graphics or with ggplot2.
#'
#' @param x,object A result of a function such as [iq_comparisons()], [iq_dependence()] or [iq_forecast()].
#' @param forest For effects, comparisons, averages and decompositions: draw a forest plot, with a line for
#'   each row? By default they run along the quantile levels if there are several.
#' @param ... For `plot()`, arguments of [plot.default()] such as `main` and `ylim`, or `col` for the data.
#' @return `plot()` returns `x` invisibly, and `autoplot()` a ggplot. There an axis of categories has the
#'   places 1, 2, and so on.
#' @examplesIf reticulate::py_module_available("iqbart")
#' fit <- iqbart(mpg ~ wt + hp, mtcars, ntree = 20, nskip = 50, ndpost = 50, nchain = 1, seed = 1)
#' plot(iq_importance(fit), main = "Fuel economy")
#' @export
plot.iq_result <- function(x, ..., forest = NULL) {
  if (!is_whole(x)) {
    return(NextMethod())
  }
  draw_base(picture_of(x, forest), ...)
  invisible(x)
}

#' @rdname plot.iq_result
#' @exportS3Method ggplot2::autoplot
autoplot.iq_result <- function(object, ..., forest = NULL) { # nolint: object_name_linter. It is a method.
  check_unused(...)
  draw_ggplot(picture_of(object, forest))
}
