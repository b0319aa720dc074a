# Reads X, y and alphas from the files that glmnet.py wrote.
suppressPackageStartupMessages(library(glmnet))
arguments <- commandArgs(trailingOnly = TRUE)

numbers <- function(file) readBin(file, numeric(), n = file.size(file) %/% 8)
shape <- as.integer(numbers("shape"))
X <- if (file.exists("indptr")) {
  new("dgCMatrix", Dim = shape, x = numbers("data"),
      i = as.integer(numbers("indices")), p = as.integer(numbers("indptr")))
} else {
  array(numbers("data"), shape)
}
y <- drop(matrix(numbers("y"), shape[1], byrow = TRUE))
alphas <- numbers("alphas")

# A line as each run starts lets the caller stop it at its limit.
start_clock <- function() {
  invisible(gc())
  cat("started\n")
  flush(stdout())
  start <- Sys.time()
  function() as.numeric(Sys.time() - start, units = "secs")
}
