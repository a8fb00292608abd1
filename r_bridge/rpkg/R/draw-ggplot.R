# A picture as a ggplot.

draw_ggplot <- function(picture) {
  colours <- series_colours(picture)
  ticks <- function(scale, labels) {
    if (!is.null(labels)) scale(breaks = seq_along(labels), labels = labels, minor_breaks = NULL)
  }
  ggplot2::ggplot() +
    lapply(picture$layers, function(layer) ggplot_layer(layer$shape, layer$data)) +
    list(
      if (length(colours) > 0) {
        ggplot2::scale_colour_manual(NULL, values = colours, aesthetics = c("colour", "fill"), drop = FALSE)
      },
      if (length(levels_in(picture, "panel")) > 0) {
        ggplot2::facet_wrap("panel", scales = if (picture$free) "free" else "fixed")
      },
      ticks(ggplot2::scale_x_continuous, picture$xticks),
      ticks(ggplot2::scale_y_continuous, picture$yticks),
      if (grepl("x", picture$log)) ggplot2::scale_x_log10(),
      if (grepl("y", picture$log)) ggplot2::scale_y_log10(),
      ggplot2::labs(x = picture$xlab, y = picture$ylab),
      if (!is.null(picture$note)) ggplot2::labs(caption = paste(picture$note, collapse = "\n"))
    )
}

ggplot_layer <- function(shape, data) {
  # `columns` maps aesthetics to columns, and `paint` is the aesthetic that takes the series' colour.
  add <- function(geom, columns, paint, ...) {
    fixed <- list(...)
    if (!is.null(paint) && is.null(data$series)) fixed[[paint]] <- ink
    if (!is.null(paint) && !is.null(data$series)) columns[[paint]] <- "series"
    do.call(geom, c(list(do.call(ggplot2::aes, lapply(columns, as.name)), data, na.rm = TRUE), fixed))
  }
  xy <- c(x = "x", y = "y")
  symbols <- if (is.null(data$open)) 16 else ifelse(data$open, 1, 16)
  switch(shape,
    data = add(ggplot2::geom_point, xy, NULL, colour = "grey60", size = 1, shape = symbols),
    dots = add(ggplot2::geom_point, xy, "colour"),
    line = add(ggplot2::geom_line, xy, "colour"),
    trace = add(ggplot2::geom_line, xy, "colour", alpha = 0.6),
    guide = add(ggplot2::geom_path, xy, NULL, colour = "grey40", linetype = 2),
    band = add(ggplot2::geom_ribbon, c(x = "x", ymin = "y", ymax = "y2"), "fill", alpha = 0.2),
    segment = add(ggplot2::geom_segment, c(xy, xend = "x2", yend = "y2"), "colour"),
    bar = add(
      ggplot2::geom_rect, c(xmin = "x", ymin = "y", xmax = "x2", ymax = "y2"), "fill",
      alpha = 0.6, colour = "white"
    )
  )
}
