# The variables behind the terms. Python's fit knows only the columns that R computed, such as log(wt) or the
# two of poly(wt, 2). To move wt itself, it gets the variables and a function that computes those columns.

# The vectors that computed terms read, at the rows of the fit's model frame.
kept_inputs <- function(read) {
  computed <- Filter(is.call, as.list(attr(attr(read$frame, "terms"), "variables"))[-1])
  values <- read$values[intersect(unlist(lapply(computed, all.vars)), names(read$values))]
  rows <- read$positions[stats::complete.cases(read$frame[[1]])]
  lapply(Filter(is_column, values), function(value) unname(value[rows]))
}

is_plain_text <- function(value) is.character(value) && !inherits(value, "haven_labelled")

is_column <- function(value) is.atomic(value) && is.null(dim(value))

# A fit saved by the first release kept no inputs. Its data serve, if they are at hand and give the same
# terms.
inputs_of <- function(object) {
  if (!is.null(object$inputs) || !is.name(object$call$data)) {
    return(as.list(object$inputs))
  }
  tryCatch({
    data <- as.data.frame(eval(object$call$data, environment(object$terms)))[rownames(object$model), ]
    again <- stats::model.frame(object$terms, data, na.action = stats::na.pass)
    stopifnot(mapply(same_values, again, object$model[names(again)]))
    kept_inputs(list(frame = again, values = as.list(data), positions = seq_len(nrow(data))))
  }, error = function(error) list())
}

# For each predictor column that can be computed from kept inputs: its expression, and the variables it reads.
recipes <- function(object, inputs) {
  fixed <- as.list(attr(object$terms, "predvars"))[-(1:2)]
  found <- list()
  for (j in which(vapply(fixed, is.call, NA))) {
    reads <- intersect(all.vars(fixed[[j]]), object$variables)
    if (length(reads) == 0 || !all(reads %in% names(inputs))) next
    columns <- names(flatten(object$model[j + 1]))
    for (k in seq_along(columns)) found[[columns[k]]] <- list(term = fixed[[j]], column = k, reads = reads)
  }
  found
}

# Numbers that the formula takes as labels, like cyl in factor(cyl).
label_variables <- function(object, recipes) {
  labelling <- Filter(function(recipe) {
    called(recipe$term) %in% c("factor", "as.factor", "ordered", "as.ordered") && is.name(recipe$term[[2]])
  }, recipes)
  setdiff(vapply(labelling, function(recipe) as.character(recipe$term[[2]]), ""), object$predictors)
}

# The fit in terms of its variables:
#   `columns`, every variable and term at the training rows, as Python sees them;
#   `table()`, the same at new data;
#   `message`, what Python needs to see the fit so.
# The terms named in `keep` stay plain columns.
variable_view <- function(object, keep) {
  inputs <- inputs_of(object)
  recipes <- recipes(object, inputs)
  recipes <- recipes[setdiff(names(recipes), keep)]
  inputs <- inputs[unique(unlist(lapply(recipes, `[[`, "reads")))]
  labels <- intersect(label_variables(object, recipes), names(Filter(is.numeric, inputs)))
  labels <- c(labels, names(Filter(is_plain_text, inputs)))
  as_seen <- function(values) replace(values, labels, lapply(values[labels], factor))
  compute <- function(name, values) {
    for (variable in names(values)) {
      column <- inputs[[variable]]
      values[[variable]] <- like(values[[variable]], column)
      if (inherits(column, "haven_labelled")) attributes(values[[variable]]) <- attributes(column)
    }
    value <- eval(recipes[[name]]$term, values, environment(object$terms))
    list2DF(list(if (is.matrix(value)) value[, recipes[[name]]$column] else value))
  }
  terms <- c(response_table(object$model), predictor_table(object$model))
  # Python knows the labels of groups as variables, and each grouping as a predictor made from them.
  grouping <- label_columns(object)
  extra <- as_seen(inputs)[setdiff(names(inputs), c(object$predictors, grouping))]
  terms[grouping] <- lapply(terms[grouping], function(x) if (is.numeric(x)) factor(x) else x)
  for (name in setdiff(object$predictors, names(terms))) {
    terms[[name]] <- factor(do.call(paste, c(unname(terms[all.vars(str2lang(name))]), sep = ":")))
  }
  list(
    columns = c(terms[setdiff(names(terms), names(extra))], extra),
    table = function(newdata) {
      table <- new_predictors(object, newdata)
      newdata <- new_variables(object, new_table(object, newdata), object$variables)
      table[names(extra)] <- as_seen(newdata)[names(extra)]
      table
    },
    message = list(
      variables = list2DF(lapply(extra, `[`, used_rows(object))),
      reads = lapply(recipes, function(recipe) data.frame(name = recipe$reads)),
      compute = compute
    )
  )
}

# The response at new data: a data frame of `y`, or of surv_columns(). `y` overrides the formula's.
new_outcomes <- function(object, newdata, y = NULL) {
  if (is.null(newdata) && !is.null(y)) fail("`y` needs newdata, the rows that it belongs to.")
  if (is.null(y)) y <- if (is.null(newdata)) object$model[[1]] else new_response(object, newdata)
  if (inherits(y, "Surv")) {
    return(surv_columns(y))
  }
  if (inherits(object$model[[1]], "Surv")) fail("`y` must be a Surv object, to say which times are censored.")
  y <- coded(plain_vector(y, "y"), object$categories)
  if (!is.logical(y)) check_numbers(y, "y")
  data.frame(y = as.double(unclass(y)))
}

response_variables <- function(object) {
  names <- all.vars(attr(object$terms, "variables")[[2]])
  kept <- intersect(names, names(inputs_of(object)))
  if (length(kept) > 0) kept else names
}

# Computed beside the training rows, which settle how Surv() reads a status of 1, and which must not change.
new_response <- function(object, newdata) {
  if (object$positional) fail("This fit has no formula to find the response by. Give it as `y`.")
  term <- attr(object$terms, "predvars")[[2]]
  trained <- inputs_of(object)
  wanted <- response_variables(object)
  values <- new_variables(object, new_table(object, newdata), wanted)[wanted]
  if (!all(wanted %in% names(trained))) {
    return(checking_status(eval(term, values, environment(object$terms))))
  }
  join <- function(a, b) if (inherits(a, "haven_labelled")) c(unclass(a), unclass(b)) else c(a, b)
  both <- checking_status(eval(term, Map(join, trained[wanted], values), environment(object$terms)))
  old <- seq_len(nrow(object$model))
  if (!same_values(take_rows(both, old), object$model[[1]])) {
    fail("The response depends on the other rows. Compute it for the new data, and give it as `y`.")
  }
  take_rows(both, -old)
}
