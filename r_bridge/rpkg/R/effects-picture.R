# The picture of a table of effects, which may be several results stacked.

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
  keys <- as.data.frame(x)[intersect(c("term", about$by, "contrast", "tau"), about$columns)]
  anyDuplicated(keys) > 0 || !all(x$contrast %in% about$contrasts)
}

effects_picture <- function(x, about) {
  if (is.character(x$tau)) fail("This plot runs along the quantile levels, so it cannot show tau = \"mean\".")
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
  if (!is.null(about$by)) {
    groups <- unique(x[[about$by]])
    series <- factor(match(x[[about$by]], groups), seq_along(groups), group_labels(about$by, groups))
  }
  along <- order(x$tau)
  x <- x[along, ]
  at <- x$tau + if (is.null(series)) 0 else dodged(0, series[along]) / 15
  mark <- function(shape, y, ...) layer(shape, at, y, ..., series = series[along], panel = panel[along])
  banded <- is.null(series) && length(unique(x$tau)) > 1
  picture(
    list(
      layer("guide", c(0, 1), 0), mark(if (banded) "band" else "segment", x$lower, x2 = at, y2 = x$upper),
      mark("line", x$mean), mark("dots", x$mean)
    ),
    "quantile level", effects_label(about, length(keys) > 0 || stacked), effects_note(about),
    free = length(keys) > 0
  )
}

effects_label <- function(about, several) {
  label <- paste(c("effect", if (!several) c("of", about$var), "on", about$response), collapse = " ")
  if (is.null(about$tau.ref)) label else paste0(label, ", less that at ", about$tau.ref)
}

effects_note <- function(about) {
  paste0(100 * about$level, if (isTRUE(about$simultaneous)) "% simultaneous band" else "% credible intervals")
}
