# The pictures of effects, averages and decompositions. Effects may be several results stacked.

# The columns that say which result a row came from: `term`, and any labels put before the result's own
# columns, such as the `.id` of dplyr::bind_rows(). Failing those, any labels that stacked results have.
source_columns <- function(x, about) {
  added <- setdiff(names(x), about$columns)
  labels <- added[vapply(added, function(name) is.character(x[[name]]) || is.factor(x[[name]]), NA)]
  leading <- labels[match(labels, names(x)) < match("contrast", names(x))]
  if (length(leading) == 0 && is_stacked(x, about)) leading <- labels
  union(leading, intersect("term", names(x)))
}

# Stacking keeps the description of the first result only, so the rows themselves must give it away.
is_stacked <- function(x, about) {
  if (is.null(about$contrasts)) {
    return(FALSE)
  }
  keys <- as.data.frame(x)[intersect(c("row", "term", about$by, "contrast", "tau"), about$columns)]
  anyDuplicated(keys) > 0 || !all(x$contrast %in% about$contrasts)
}

effects_picture <- function(x, about) {
  if (isTRUE(about$each.row)) {
    return(rows_picture(x, about))
  }
  stacked <- is_stacked(x, about)
  keys <- source_columns(x, about)
  x <- as.data.frame(x)
  if (anyDuplicated(x[c(keys, about$by, "contrast", "tau")]) > 0) {
    fail(
      "These rows have a contrast twice at one quantile level. Stack results with a column to tell them ",
      "apart, as in dplyr::bind_rows(list(a = first, b = second), .id = \"term\")."
    )
  }
  titles <- do.call(paste, c(unname(x[c(keys, "contrast")]), sep = ": "))
  titles <- factor(titles, unique(titles))
  series <- if (length(keys) == 0) titles
  panel <- if (length(keys) > 0 || !is.null(about$by)) titles
  if (!is.null(about$by)) series <- labelled_groups(x, about$by)
  label <- effects_label(about, length(keys) > 0 || stacked)
  levels_picture(x, about, series, panel, label, no_effect(about), free = length(keys) > 0)
}

averages_picture <- function(x, about) {
  panel <- if (!is.null(about$by)) labelled_groups(x, about$by)
  levels_picture(x, about, labelled_groups(x, about$var), panel, paste("average", about$measure))
}

decomposition_picture <- function(x, about) {
  levels_picture(x, about, in_order(x$part), in_order(x$contrast), paste("gap in the", about$measure), 0)
}

labelled_groups <- function(x, name) {
  groups <- unique(x[[name]])
  factor(match(x[[name]], groups), seq_along(groups), group_labels(name, groups))
}

no_effect <- function(about) if (isTRUE(about$ratio)) 1 else 0

# Estimates and their intervals against the quantile level, about a `reference` line.
levels_picture <- function(x, about, series, panel, ylab, reference = NULL, free = FALSE) {
  along <- order(x$tau)
  x <- x[along, ]
  at <- x$tau + if (is.null(series)) 0 else dodged(0, series[along]) / 15
  mark <- function(shape, y, ...) layer(shape, at, y, ..., series = series[along], panel = panel[along])
  banded <- is.null(series) && length(unique(x$tau)) > 1
  picture(
    list(
      if (!is.null(reference)) layer("guide", c(0, 1), reference),
      mark(if (banded) "band" else "segment", x$lower, x2 = at, y2 = x$upper),
      mark("line", x$mean), mark("dots", x$mean)
    ),
    "quantile level", ylab, effects_note(about),
    free = free, log = if (isTRUE(about$ratio)) "y" else ""
  )
}

# Each row's own effect, from the least to the greatest.
rows_picture <- function(x, about) {
  panel <- in_order(paste0(x$contrast, ", ", tau_labels(x$tau)))
  at <- stats::ave(x$mean, panel, FUN = function(means) rank(means, ties.method = "first"))
  along <- order(at)
  mark <- function(shape, y, ...) layer(shape, at[along], y[along], ..., panel = panel[along])
  picture(
    list(
      layer("guide", range(at), no_effect(about)), mark("band", x$lower, y2 = x$upper[along]),
      mark("line", x$mean)
    ),
    "rows, by rank", effects_label(about, FALSE), effects_note(about),
    log = if (isTRUE(about$ratio)) "y" else ""
  )
}

effects_label <- function(about, several) {
  is_quantile <- is.null(about$measure) || startsWith(about$measure, "quantile")
  target <- if (is_quantile) about$response else paste("the", about$measure)
  label <- paste(c("effect", if (!several) c("of", about$var), "on", target), collapse = " ")
  if (isTRUE(about$ratio)) label <- paste0(label, ", as a ratio")
  if (is.null(about$tau.ref)) label else paste0(label, ", less that at ", about$tau.ref)
}

effects_note <- function(about) {
  paste0(100 * about$level, if (isTRUE(about$simultaneous)) "% simultaneous band" else "% credible intervals")
}
