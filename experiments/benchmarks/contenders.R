# One R contender's own process. See contenders.py.
library(survival)
arguments <- commandArgs(TRUE)
name <- arguments[1]; model <- arguments[2]; folder <- arguments[3]
count <- as.numeric(arguments[4]); n <- as.numeric(arguments[5]); p <- as.numeric(arguments[6])
times <- matrix(readBin(file.path(folder, "time"), "double", count * n), n)
events <- matrix(readBin(file.path(folder, "event"), "integer", count * n, size = 1), n)
xs <- array(readBin(file.path(folder, "x"), "double", count * n * p), c(p, n, count))
sets <- lapply(seq_len(count), function(i) list(time = times[, i], event = events[, i], x = t(xs[, , i])))
rm(xs)

cox_control <- coxph.control(timefix = FALSE) # jaxsurv ties only equal times.
aft_control <- survreg.control()
fit <- switch(paste(name, model),
  "R, formula cox" = function(d) coxph(Surv(d$time, d$event) ~ d$x, control = cox_control),
  "R, formula weibull" = function(d) survreg(Surv(d$time, d$event) ~ d$x),
  "R, bare fitter cox" = function(d) coxph.fit(d$x, cbind(d$time, d$event), NULL, NULL, NULL, cox_control, NULL,
                                               "efron", NULL, resid = FALSE),
  "R, bare fitter weibull" = function(d) survreg.fit(cbind(1, d$x), cbind(log(d$time), d$event), NULL, NULL, NULL,
                                                     aft_control, survreg.distributions$extreme))
wanted <- seq_len(p) + (model == "weibull")

input <- file("stdin", "r")
while (length(readLines(input, 1))) {
  seconds <- system.time(answers <- lapply(sets, function(d) {
    f <- suppressWarnings(fit(d))
    c(f$coefficients[wanted], sqrt(diag(f$var))[wanted])
  }))[["elapsed"]]
  status <- if (file.exists("/proc/self/status")) grep("VmHWM", readLines("/proc/self/status"), value = TRUE) else NaN
  peak <- as.numeric(gsub("[^0-9]", "", status)) / 1024
  cat(sub("NA", "nan", sprintf("%.17g", c(seconds, peak, unlist(head(answers, 8))))), "\n")
  flush(stdout())
}
