# Install the R package, its Python half and its vignette.
#
# From a shell:                       Rscript r_bridge/install.R [wheel [python]]
# From R, in the clone's top folder:  source("r_bridge/install.R")
#
# The two arguments are those of install_iqbart(). Without a wheel, the clone is compiled. Without a Python,
# the first suitable one on the PATH is used, and a free-threaded one is passed over.

local({
  script <- sub("^--file=", "", grep("^--file=.*install[.]R$", commandArgs(), value = TRUE))
  from_shell <- length(script) == 1
  here <- if (from_shell) dirname(gsub("~+~", " ", script, fixed = TRUE)) else "r_bridge"
  clone <- normalizePath(dirname(normalizePath(here, mustWork = FALSE)))
  package <- file.path(clone, "r_bridge", "rpkg")
  if (!dir.exists(package)) stop("Set the working folder to the clone's top folder first.", call. = FALSE)
  given <- if (from_shell) commandArgs(trailingOnly = TRUE)

  lacking <- function(names) Filter(function(name) !nzchar(system.file(package = name)), names)
  remedy <- function(names) paste0("Run install.packages(", deparse(names), ")")
  absent <- lacking(c("generics", "reticulate"))
  if (length(absent) > 0) stop("iqbart needs other R packages. ", remedy(absent), " first.", call. = FALSE)

  # The other R processes install into this session's library.
  before <- Sys.getenv(c("R_LIBS", "RETICULATE_PYTHON"), unset = NA)
  folder <- getwd()
  on.exit({
    setwd(folder)
    Sys.unsetenv(names(before))
    if (!all(is.na(before))) do.call(Sys.setenv, as.list(before[!is.na(before)]))
  })
  Sys.setenv(R_LIBS = paste(.libPaths(), collapse = .Platform$path.sep))
  r_cmd <- function(...) {
    status <- tools::Rcmd(shQuote(c(...)))
    if (status != 0) stop("R CMD ", ..1, " failed. The lines above say why.", call. = FALSE)
  }

  r_cmd("INSTALL", package)
  python <- do.call(iqbart::install_iqbart, as.list(if (length(given) > 0) given else clone))
  unloadNamespace("iqbart")

  # The vignette fits models, so it can be built only now that the Python half is there.
  absent <- lacking(c("knitr", "rmarkdown"))
  if (length(absent) > 0) {
    message("iqbart works, but has no vignette. ", remedy(absent), ", and then this script again.")
  } else if (!rmarkdown::pandoc_available()) {
    message("iqbart works, but has no vignette. Install pandoc, or run this script in RStudio, which has it.")
  } else {
    Sys.setenv(RETICULATE_PYTHON = python)
    work <- tempfile("iqbart")
    dir.create(work)
    setwd(work)
    r_cmd("build", package)
    r_cmd("INSTALL", list.files(work, "[.]tar[.]gz$"))
    message('iqbart is installed. Start with vignette("iqbart").')
  }
})
