# The studies of studies.py as R loops. Prints the seconds a replicate, then the mean and SD of each result.
library(survival)
arguments <- commandArgs(TRUE)
count <- as.integer(arguments[2])
tires <- read.csv(arguments[3])
tires$inter[3] <- 1.11
tire_x <- as.matrix(tires[1:7])
tire_risk <- drop(exp(tire_x %*% c(0, -10.0722, -7.3310, 0, -28.6773, 0, 19.1910)))

eliminate <- function() {
  life <- (15 * rexp(34) / (4e10 * tire_risk))^(1 / 15)
  end <- rexp(34, 1 / 1.2)
  y <- Surv(pmin(life, end), life <= end)
  kept <- 1:7
  warned <- FALSE
  repeat {
    fit <- tryCatch(withCallingHandlers(coxph(y ~ tire_x[, kept]), warning = function(w) {
      warned <<- TRUE
      invokeRestart("muffleWarning")
    }), error = function(e) NULL)
    if (is.null(fit)) return(rep(NA, 7))
    z <- abs(coef(fit)) / sqrt(diag(fit$var))
    z[is.na(z)] <- 0
    if (length(kept) == 1 || min(z) >= qnorm(0.975)) break
    kept <- kept[-which.min(z)]
  }
  if (warned) rep(NA, 7) else 1:7 %in% kept
}

regress <- function(fitter, wanted) function() {
  x <- matrix(rnorm(1000), 200)
  life <- rweibull(200, 1.5) * exp(drop(x %*% seq(-0.4, 0.4, length.out = 5)))
  end <- rexp(200, 1 / 2.7)
  fit <- fitter(Surv(pmin(life, end), life <= end) ~ x)
  c(coef(fit)[wanted], sqrt(diag(fit$var))[wanted])
}

set.seed(1)
one <- switch(arguments[1], tires = eliminate, cox = regress(coxph, 1:5), weibull = regress(survreg, 2:6))
seconds <- system.time(results <- na.omit(t(replicate(count, one()))))[["elapsed"]]
cat(seconds / count, colMeans(results), apply(results, 2, sd) / sqrt(nrow(results)), "\n")
