# Values cross to Python as tagged lists whose data are raw bytes (iqbart/_from_r/wire.py is the other end).
# reticulate's own conversion depends on the versions of NumPy and pandas, and turns integer NA into a number.

pack_numbers <- function(x) writeBin(as.double(x), raw(), endian = "little")

unpack_numbers <- function(bytes) readBin(bytes, "double", length(bytes) %/% 8, endian = "little")

pack_texts <- function(x) {
  x <- as.character(x)
  # In the C locale, enc2utf8() would escape the bytes of text that is UTF-8 already.
  convert <- Encoding(x) == "latin1" | !validUTF8(x)
  x[convert] <- enc2utf8(x[convert])
  writeBin(x, raw(), useBytes = TRUE)
}

unpack_texts <- function(bytes) {
  x <- readBin(bytes, "character", sum(bytes == as.raw(0)))
  Encoding(x) <- "UTF-8"
  x
}

encode_vector <- function(x, name) {
  x <- plain_vector(x, name)
  if (inherits(x, "haven_labelled")) x <- as.vector(unclass(x))
  tagged <- function(kind, data, ...) list(kind = kind, data = pack_numbers(data), ...)
  if (is.factor(x) || is.character(x)) {
    kind <- if (is.ordered(x)) "ordered" else if (is.factor(x)) "factor" else "text"
    labels <- if (is.factor(x)) levels(x) else unique(x)
    labels <- labels[!is.na(labels)]
    tagged(kind, match(as.character(x), labels), levels = pack_texts(labels))
  } else if (inherits(x, "Date")) {
    tagged("time", unclass(x) * 86400)
  } else if (inherits(x, "POSIXt")) {
    tagged("time", as.POSIXct(x))
  } else if (inherits(x, "difftime")) {
    tagged("duration", as.double(x, units = "secs"))
  } else if (is.logical(x)) {
    tagged("logical", x)
  } else if (is.numeric(x)) {
    tagged("number", x)
  } else {
    fail("`", name, "` is of class ", class(x)[1], ". Use numbers, logicals, text, factors, dates or times.")
  }
}

encode <- function(x, name = "value") {
  if (is.null(x)) {
    list(kind = "null")
  } else if (is.raw(x)) {
    list(kind = "raw", data = x)
  } else if (is.data.frame(x)) {
    items <- unname(Map(encode_vector, x, names(x)))
    list(kind = "frame", names = pack_texts(names(x)), items = items, rows = nrow(x))
  } else if (is.function(x)) {
    list(kind = "function", call = function(message) encode(do.call(x, decode(as_r(message)))))
  } else if (is.list(x) && length(names(x)) == length(x)) {
    list(kind = "list", names = pack_texts(names(x)), items = unname(Map(encode, x, names(x))))
  } else if (is.atomic(x) && length(x) == 1 && is.na(x)) {
    fail("`", name, "` is NA. Give it a value, or leave it out for the default.")
  } else {
    encode_vector(x, name)
  }
}

decode <- function(x) {
  if (x$kind %in% c("list", "frame")) {
    items <- stats::setNames(lapply(x$items, decode), unpack_texts(x$names))
    return(if (x$kind == "frame") list2DF(items) else items)
  }
  if (x$kind %in% c("null", "raw")) {
    return(x$data)
  }
  if (x$kind == "text") {
    values <- replace(unpack_texts(x$data), unpack_numbers(x$missing) + 1, NA)
  } else {
    values <- unpack_numbers(x$data)
    values[is.nan(values)] <- NA
    if (x$kind == "logical") values <- values == 1
  }
  shape <- unpack_numbers(x$dim)
  if (length(shape) > 1) dim(values) <- shape
  values
}

as_r <- function(x) if (inherits(x, "python.builtin.object")) reticulate::py_to_r(x) else x
