# Times cv.glmnet, after glmnet_data.R. Arguments: family, cores.
suppressPackageStartupMessages(library(doMC))
registerDoMC(as.integer(arguments[2]))
folds <- numbers("folds") + 1

repeat {
  seconds <- start_clock()
  model <- cv.glmnet(X, y, family = arguments[1], lambda = alphas, foldid = folds,
                     standardize = FALSE, parallel = TRUE)
  cat(seconds(), format(model$lambda.min, digits = 17), "\n")
  flush(stdout())
}
