# Times cv.glmnet on the files that glmnet.py wrote. Arguments: family, rows, columns, cores.
suppressPackageStartupMessages({
  library(glmnet)
  library(doMC)
})
arguments <- commandArgs(trailingOnly = TRUE)
shape <- as.integer(arguments[2:3])
registerDoMC(as.integer(arguments[4]))

numbers <- function(file) readBin(file, numeric(), n = file.size(file) %/% 8)
X <- if (file.exists("indptr")) {
  new("dgCMatrix", Dim = shape, x = numbers("data"),
      i = as.integer(numbers("indices")), p = as.integer(numbers("indptr")))
} else {
  array(numbers("data"), shape)
}
y <- numbers("y")
folds <- numbers("folds") + 1
alphas <- numbers("alphas")

# A line as each run starts lets the caller stop it at its limit.
repeat {
  invisible(gc())
  cat("started\n")
  flush(stdout())
  start <- Sys.time()
  model <- cv.glmnet(X, y, family = arguments[1], lambda = alphas, foldid = folds,
                     standardize = FALSE, parallel = TRUE)
  cat(as.numeric(Sys.time() - start, units = "secs"), format(model$lambda.min, digits = 17), "\n")
  flush(stdout())
}
