# Times one path, after glmnet_data.R, and writes its last model. Arguments: family, threshold.
family <- if (arguments[1] == "gamma") Gamma(link = "log") else arguments[1]
threshold <- as.numeric(arguments[2])
glmnet.control(epsnr = threshold, mxitnr = 1000)  # for the Newton steps of a family object
fit <- function(lambda, thresh) {
  suppressWarnings(glmnet(X, y, family = family, lambda = lambda, standardize = FALSE,
                          thresh = thresh, maxit = 1e7))
}

invisible(fit(alphas[1], 0.1))  # loads its code off the clock
seconds <- start_clock()
model <- fit(alphas, threshold)
taken <- seconds()
by_output <- if (is.matrix(y)) coef(model) else list(coef(model))
writeBin(unlist(lapply(by_output, function(path) path[, ncol(path)]), use.names = FALSE), "model")
cat(taken, "\n")
