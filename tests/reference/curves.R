source("awkward.R")
times <- c(0.5, 1, 3, 4.5, 8, 13, 21, 30)
shares <- c(0.1, 0.25, 0.5, 0.75)

describe <- function(fit) {
  at <- summary(fit, times = times, extend = TRUE)
  quantiles <- quantile(fit, shares)
  area <- summary(fit, rmean = 20)$table
  list(survival = at[c("surv", "std.err", "lower", "upper")], hazard = at[c("cumhaz", "std.chaz")],
       quantile = lapply(quantiles, unname), rmst = unname(area[c("rmean", "se(rmean)")]))
}
curves <- function(estimate) {
  limits <- c("log", "log-log", "plain")
  c(sapply(limits, function(kind) describe(estimate(conf.type = kind)), simplify = FALSE),
    list(nelson_aalen = describe(estimate(stype = 2, conf.int = 0.9)),
         table = summary(estimate())[c("time", "n.risk", "n.event", "surv")]))
}
plain <- function(...) survfit(Surv(time, event) ~ 1, d, ...)
full <- function(...) survfit(Surv(entry, time, event) ~ 1, d, weights = weight, robust = FALSE, ...)

test <- function(formula, data, rho = 0) {
  result <- survdiff(formula, data, rho = rho)
  list(statistic = result$chisq, p = result$pvalue,
       observed = rowSums(as.matrix(result$obs)), expected = rowSums(as.matrix(result$exp)))
}
# survdiff takes neither weights nor entry times. Repeated rows stand for weights, and the score test of the
# exact partial likelihood is the log-rank test.
repeated <- d[rep(1:n, d$count), ]
entered <- coxph(Surv(entry, time, event) ~ factor(group) + strata(stratum), d, ties = "exact", iter.max = 0)

by_b <- summary(survfit(Surv(time, event) ~ b, d), rmean = 20)$table
save(list(
  data = d, times = times, shares = shares, plain = curves(plain), full = curves(full),
  rmst_by_b = list(value = unname(by_b[, "rmean"]), se = unname(by_b[, "se(rmean)"])),
  logrank = list(
    plain = test(Surv(time, event) ~ group, d),
    peto = test(Surv(time, event) ~ group, d, rho = 1),
    weighted_strata = test(Surv(time, event) ~ group + strata(stratum), repeated),
    weighted_strata_peto = test(Surv(time, event) ~ group + strata(stratum), repeated, rho = 1),
    entry_strata = entered$score
  )
), "curves")
