# A picture in base graphics.

draw_base <- function(picture, ...) {
  panels <- levels_in(picture, "panel")
  settings <- list()
  if (length(panels) > 1) settings$mfrow <- rev(grDevices::n2mfrow(length(panels)))
  margins <- graphics::par("mar") + c(0.8 * length(picture$note[-1]), 0, 0, 0)
  if (!is.null(picture$yticks)) margins[2] <- min(0.45 * max(nchar(picture$yticks)) + 2, 14)
  if (length(panels) > 1) margins[3:4] <- c(2.1, 0.6)
  if (any(margins != graphics::par("mar"))) settings$mar <- margins
  if (length(settings) > 0) {
    previous <- graphics::par(settings)
    on.exit(graphics::par(previous))
  }
  if (length(panels) == 0) draw_panel(picture, list(...), TRUE)
  for (panel in panels) {
    part <- picture
    part$layers <- lapply(picture$layers, function(layer) {
      if (!is.null(layer$data$panel)) layer$data <- layer$data[layer$data$panel == panel, ]
      layer
    })
    if (panel != panels[1]) part$note <- NULL
    limits <- if (!picture$free) list(xlim = extent(picture, "x"), ylim = extent(picture, "y"))
    draw_panel(part, utils::modifyList(c(list(main = panel), limits), list(...)), panel == panels[1])
  }
}

# The range of an axis, in the class of its values.
extent <- function(picture, axis) {
  if (!is.null(ticks <- picture[[paste0(axis, "ticks")]])) {
    return(c(0.5, length(ticks) + 0.5))
  }
  ends <- paste0(axis, c("", 2))
  values <- lapply(picture$layers, function(layer) layer$data[intersect(ends, names(layer$data))])
  values <- do.call(c, unname(do.call(c, lapply(values, as.list))))
  range(values[is.finite(values)])
}

draw_panel <- function(picture, given, legend) {
  draw_frame(picture, given)
  colours <- series_colours(picture)
  for (layer in picture$layers) {
    series <- layer$data$series
    if (is.null(series)) draw_shape(layer$shape, layer$data, ink)
    for (name in intersect(levels(series), series)) {
      draw_shape(layer$shape, layer$data[series == name, ], colours[[name]])
    }
  }
  for (i in seq_along(picture$note)) {
    size <- 0.7 * graphics::par("cex")
    graphics::mtext(picture$note[i], 1, 3.2 + 0.8 * i, adj = 0, cex = size, col = "grey30")
  }
  if (legend && length(colours) > 0) draw_legend(picture, colours)
}

# The axes and the data, to which the user's arguments apply.
draw_frame <- function(picture, given) {
  first <- picture$layers[[1]]
  defaults <- list(
    xlab = picture$xlab, ylab = picture$ylab, xlim = extent(picture, "x"), ylim = extent(picture, "y"),
    type = if (first$shape == "data") "p" else "n", col = "grey70", log = picture$log,
    pch = if (is.null(first$data$open)) 20 else ifelse(first$data$open, 1, 20)
  )
  if (!is.null(picture$xticks)) defaults$xaxt <- "n"
  if (!is.null(picture$yticks)) defaults$yaxt <- "n"
  frame <- function(...) graphics::plot(first$data$x, first$data$y, ...)
  do.call(frame, utils::modifyList(defaults, given), quote = TRUE)
  if (!is.null(picture$xticks)) graphics::axis(1, seq_along(picture$xticks), picture$xticks)
  if (!is.null(picture$yticks)) graphics::axis(2, seq_along(picture$yticks), picture$yticks, las = 1)
}

draw_shape <- function(shape, data, colour) {
  pale <- grDevices::adjustcolor(colour, if (shape == "bar") 0.6 else 0.2)
  x <- as.double(data$x)
  switch(shape,
    dots = graphics::points(x, data$y, col = colour, pch = if (nrow(data) > 100) 20 else 19),
    line = graphics::lines(x, data$y, col = colour, lwd = 2),
    trace = graphics::lines(x, data$y, col = colour),
    guide = graphics::lines(x, data$y, col = "grey40", lty = 2),
    band = graphics::polygon(c(x, rev(x)), c(data$y, rev(data$y2)), col = pale, border = NA),
    segment = graphics::segments(x, data$y, as.double(data$x2), data$y2, col = colour, lwd = 2),
    bar = graphics::rect(x, data$y, as.double(data$x2), data$y2, col = pale, border = "white")
  )
}

# In the corner that hides the least.
draw_legend <- function(picture, colours) {
  legend <- function(corner, ...) {
    graphics::legend(corner, names(colours), col = colours, lwd = 2, bty = "n", cex = 0.85, ...)
  }
  hidden <- vapply(c("topleft", "topright", "bottomright", "bottomleft"), function(corner) {
    box <- legend(corner, plot = FALSE)$rect
    sum(vapply(picture$layers, function(layer) {
      x <- if (grepl("x", picture$log)) log10(layer$data$x) else as.double(layer$data$x)
      y <- if (grepl("y", picture$log)) log10(layer$data$y) else layer$data$y
      mean(x >= box$left & x <= box$left + box$w & y <= box$top & y >= box$top - box$h, na.rm = TRUE)
    }, 0), na.rm = TRUE)
  }, 0)
  legend(names(which.min(hidden)))
}
