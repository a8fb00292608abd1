# Vectors whose class changes what their numbers mean, and values that come back from Python without one.

# Runs before the formula is evaluated: without its package a class is lost in log(x) or x[rows].
plain_vector <- function(x, name) {
  if (inherits(x, "integer64")) {
    from_integer64(x, name)
  } else if (inherits(x, "haven_labelled_spss")) {
    without_user_missing(x)
  } else if (inherits(x, "POSIXlt")) {
    as.POSIXct(x)
  } else if (isS4(x) && inherits(x, c("Period", "Duration", "Interval"))) {
    .difftime(as.numeric(x), "secs")
  } else if (is_bare_bits(x)) {
    fail(
      "`", name, "` looks like an integer64 that has lost its class, as x[rows] does without the bit64 ",
      "package. Load bit64 first, or read the data with fread(integer64 = \"double\")."
    )
  } else {
    x
  }
}

# Read as doubles, whole numbers up to 2^52 are smaller than any that arithmetic gives in earnest.
is_bare_bits <- function(x) {
  largest <- if (is.double(x) && !is.object(x)) max(x, -min(x, 0, na.rm = TRUE), na.rm = TRUE) else 0
  largest > 0 && largest < .Machine$double.xmin
}

# table[rows, ], keeping the classes that it would drop if their packages are not loaded.
take_table <- function(table, rows) {
  taken <- table[rows, , drop = FALSE]
  for (j in which(vapply(table, inherits, NA, c("integer64", "haven_labelled")))) {
    mostattributes(taken[[j]]) <- attributes(table[[j]])
  }
  taken
}

# bit64 keeps each integer's 64 bits in a double. They are read here as four digits of 16 bits.
from_integer64 <- function(x, name) {
  bytes <- writeBin(as.vector(unclass(x)), raw(), endian = "little")
  digits <- matrix(readBin(bytes, "integer", length(bytes) / 2, 2, signed = FALSE, endian = "little"), 4)
  high <- digits[3, ] + 2^16 * (digits[4, ] - 2^16 * (digits[4, ] >= 2^15))
  low <- digits[1, ] + 2^16 * digits[2, ]
  values <- ifelse(high == -2^31 & low == 0, NA_real_, high * 2^32 + low)
  # factor() keeps 15 digits.
  if (anyDuplicated(signif(values[!duplicated(complex(real = high, imaginary = low))], 15))) {
    fail(
      "`", name, "` holds integers too long to tell apart as numbers. Subtract a constant from it, or if ",
      "they are labels read them as text, as with fread(integer64 = \"character\")."
    )
  }
  structure(as.double(values), dim = dim(x), dimnames = dimnames(x))
}

# SPSS declares codes such as 99 to be missing. The labels stay, for haven::as_factor() in a formula.
without_user_missing <- function(x) {
  values <- unclass(x)
  range <- attr(x, "na_range")
  values[values %in% attr(x, "na_values")] <- NA
  if (!is.null(range)) values[which(values >= range[1] & values <= range[2])] <- NA
  structure(values, class = class(x))
}

# A variable of new data, made to mean what it did in training. Terms such as as.integer(g), format(t, "%H")
# and x > 10 would otherwise change with the order of levels, the time zone, or numbers written as text.
conform <- function(x, trained, name) {
  was <- kind_of(trained)
  switch(paste(was, "to", kind_of(x)),
    "text to text" = , "text to number" = , "POSIXct to POSIXct" = like(x, trained),
    "difftime to difftime" = like(as.double(x, units = "secs"), trained),
    "number to text" = {
      numbers <- suppressWarnings(as.double(as.character(x)))
      if (all(is.na(numbers) == is.na(x))) numbers else x
    },
    "Date to text" = , "POSIXct to text" = x,
    if (was == kind_of(x) || all(is.na(x))) {
      x
    } else {
      fail("`", name, "` was ", class(trained)[1], " in training but is now ", class(x)[1], ". Convert it.")
    }
  )
}

kind_of <- function(x) {
  is_text <- (is.factor(x) || is.character(x)) && !inherits(x, "haven_labelled")
  c(intersect(class(x), c("Date", "POSIXct", "difftime")), if (is_text) "text" else "number")[1]
}

# Values that came back from Python, in the class of the column that they came from. Times come as seconds.
like <- function(values, column) {
  if (is.factor(column)) {
    labels <- as.character(values)
    factor(labels, union(levels(column), labels), ordered = is.ordered(column))
  } else if (is.character(column)) {
    as.character(values)
  } else if (is.logical(column)) {
    as.logical(values)
  } else if (inherits(column, "Date")) {
    .Date(as.double(values) / 86400)
  } else if (inherits(column, "POSIXct")) {
    .POSIXct(as.double(values), attr(column, "tzone")[1])
  } else if (inherits(column, "difftime")) {
    `units<-`(.difftime(as.double(values), "secs"), units(column))
  } else {
    as.double(values)
  }
}

# As like(), with text and logicals as a factor of the levels that occur, in the column's order.
like_for_display <- function(values, column) {
  values <- like(values, column)
  if (is.character(values) || is.logical(values) || is.factor(values)) factor(values) else values
}
