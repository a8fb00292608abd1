# From R's series to Python's tables, and from Python's times back to R's.

# The data as a table for Python. `times()` turns the times in a reply from Python into the columns of a
# result.
read_series <- function(data, response, time, name) {
  if (stats::is.ts(data)) {
    return(read_ts(data, response, time, name))
  }
  data <- plain_vector(data, name)
  if (is.numeric(data) && is.null(dim(data)) && !inherits(data, "zoo")) {
    data <- stats::setNames(list2DF(list(data)), name)
  }
  if (!is.data.frame(data)) {
    fail("`data` must be a ts, a numeric vector or a data frame, not ", class(data)[1], ".")
  }
  table <- plain_columns(as.data.frame(data), c(response, time))
  table <- Filter(is_column, table)
  check_distinct(names(table))
  times <- function(values, reply) list2DF(list(time = like(values, time_template(table, reply))))
  zones <- lapply(Filter(function(column) inherits(column, "POSIXct"), table), zone_of)
  list(table = table, zones = zones, response = response, time = time, times = times)
}

# A vector of the class in which times are returned. Text and digits become what they stand for.
time_template <- function(table, reply) {
  column <- if (!is.null(reply$column)) table[[reply$column]]
  if (is.character(column) || is.factor(column) || (is.numeric(column) && reply$kind != "number")) {
    return(switch(reply$kind, day = .Date(0), instant = .POSIXct(0, "UTC"), number = 0))
  }
  column
}

zone_of <- function(times) {
  zone <- c(attr(times, "tzone"), "")[1]
  if (!nzchar(zone)) zone <- suppressWarnings(Sys.timezone())
  if (zone %in% OlsonNames()) zone else "UTC"
}

read_ts <- function(data, response, time, name) {
  if (!is.null(time)) fail("A ts has its own times. Leave out `time`.")
  table <- as.data.frame(matrix(data, NROW(data), dimnames = list(NULL, colnames(data))))
  if (is.null(colnames(data))) names(table) <- make.unique(rep(name, ncol(table)))
  time <- utils::tail(make.unique(c(names(table), "time")), 1)
  table[[time]] <- as.double(stats::time(data))
  first <- table[[time]][1] * stats::frequency(data)
  is_calendar <- stats::frequency(data) %in% c(1, 4, 12) && abs(first - round(first)) < 1e-4 &&
    table[[time]][1] >= 1000 && max(table[[time]]) < 3000
  times <- function(values, reply) {
    months <- round(12 * values)
    columns <- data.frame(time = values)
    if (is_calendar) columns$date <- as.Date(ISOdate(months %/% 12, months %% 12 + 1, 1))
    columns
  }
  list(table = table, zones = list(), response = response, time = time, times = times)
}
