# Estimates with their intervals, one to a line.

arm_results <- c("iq_comparisons", "iq_effects", "iq_averages", "iq_decompose")

is_forest <- function(x, forest) {
  is_average <- inherits(x, arm_results) && !isTRUE(attr(x, "about")$each.row)
  if (is.null(forest)) {
    return(is_average && (is.character(x$tau) || length(unique(x$tau)) == 1))
  }
  check_flag(forest, "forest")
  if (!inherits(x, arm_results)) fail("`forest` is only for effects, averages and decompositions.")
  if (all(is_average, !forest, is.character(x$tau))) fail("Statistics can only be drawn with forest = TRUE.")
  forest
}

forest_picture <- function(x, about) {
  if (nrow(x) > 80) fail("A forest plot has room for 80 rows. Take some of these ", nrow(x), ".")
  keys <- names(x)[seq_len(match("tau", names(x)))]
  if (!is.null(about$contrasts)) keys <- union(source_columns(x, about), keys)
  words <- lapply(stats::setNames(nm = keys), function(key) {
    is_variable <- key %in% c(about[["by"]], about$var, "row")
    if (key == "tau") tau_labels(x$tau) else if (is_variable) group_labels(key, x[[key]]) else x[[key]]
  })
  varies <- lengths(lapply(words, unique)) > 1
  if (!any(varies)) varies[1] <- TRUE
  joined <- function(parts) do.call(paste, c(unname(parts), sep = ", "))
  tests <- if (!is_stacked(x, about) && identical(nrow(about$tests), 1L)) about$tests$p_value
  tests <- sprintf("test of equal effects: p = %.2g", tests)
  note <- c(unique(joined(words[!varies])), effects_note(about), tests)
  at <- rev(seq_len(nrow(x)))
  picture(
    list(
      if (!inherits(x, "iq_averages")) layer("guide", no_effect(about), c(0.5, nrow(x) + 0.5)),
      layer("segment", x$lower, at, x2 = x$upper, y2 = at), layer("dots", x$mean, at)
    ),
    switch(class(x)[1],
      iq_averages = about$measure,
      iq_decompose = paste("gap in the", about$measure),
      effects_label(about, is_stacked(x, about))
    ),
    "", paste(note, collapse = "; "),
    yticks = rev(joined(words[varies])), log = if (isTRUE(about$ratio)) "x" else ""
  )
}
