# Fits of every model that R has, on data with heavy ties, and on the shipped data sets.
library(survival)
set.seed(20)
n <- 120
d <- data.frame(a = round(rnorm(n), 3), b = rbinom(n, 1, 0.4))
life <- 8 * rweibull(n, 1.4) * exp(-0.4 * d$a + 0.3 * d$b)
end <- runif(n, 2, 22)
d$time <- ceiling(pmin(life, end))
d$event <- as.integer(life <= end)
d$entry <- floor(runif(n) * d$time * rbinom(n, 1, 0.6))
d$weights <- round(runif(n, 0.3, 3), 2)
d$offset <- round(rnorm(n, 0, 0.3), 3)
d$strata <- sample(1:3, n, TRUE)
d$strata[which(d$event == 0)[1:4]] <- 4 # A stratum without events.
d$cluster <- sample(1:25, n, TRUE)
kind <- sample(c("exact", "left", "interval"), n, TRUE)
d$lower <- ifelse(d$event == 0 | kind == "exact", d$time, ifelse(kind == "left", NA, d$time * 0.6))
d$upper <- ifelse(d$event == 0, NA, d$time)

cox_numbers <- function(f) list(beta = I(unname(coef(f))), se = I(unname(sqrt(diag(
  if (is.null(f$naive.var)) f$var else f$naive.var)))), loglik = f$loglik[2], null = f$loglik[1])
aft_numbers <- function(f) list(coef = I(unname(coef(f))), log_scale = log(f$scale),
  se = I(unname(sqrt(diag(f$var)))), loglik = f$loglik[2])
tight <- coxph.control(eps = 1e-13, toler.chol = 1e-14, iter.max = 100)
exact <- survreg.control(rel.tolerance = 1e-13, maxiter = 200)
out <- list(data = d)

for (ties in c("efron", "breslow")) out$cox[[ties]] <- lapply(list(
  plain = coxph(Surv(time, event) ~ a + b, d, ties = ties, control = tight),
  weighted = coxph(Surv(time, event) ~ a + b + offset(offset) + strata(strata), d, weights = weights,
                   ties = ties, control = tight),
  entry = coxph(Surv(entry, time, event) ~ a + b + offset(offset) + strata(strata), d, weights = weights,
                ties = ties, control = tight)), cox_numbers)
f <- coxph(Surv(time, event) ~ ridge(a, b, theta = 4, scale = FALSE), d, control = tight)
out$ridge <- cox_numbers(f)

for (family in c("exponential", "weibull", "lognormal", "loglogistic")) out$aft[[family]] <- lapply(list(
  plain = survreg(Surv(time, event) ~ a + b, d, dist = family, control = exact),
  mixed = survreg(Surv(lower, upper, type = "interval2") ~ a + b + offset(offset), d, weights = weights,
                  dist = family, control = exact)), aft_numbers)
# 1 / T is Weibull, and left-censored where T is right-censored.
f <- survreg(Surv(1 / time, event, type = "left") ~ a + b, d, control = exact)
out$frechet <- aft_numbers(f)
out$frechet$coef <- I(-unname(coef(f)))
out$frechet$loglik <- f$loglik[2] - 2 * sum(d$event * log(d$time))
f <- survreg(Surv(time, event) ~ a + b + strata(b), d, control = exact)
out$two_scales <- list(coef = unname(coef(f)), log_scale = unname(log(f$scale)), loglik = f$loglik[2])

split <- survSplit(Surv(entry, time, event) ~ ., d, cut = c(3, 7), episode = "piece")
split$piece <- factor(split$piece)
poisson_numbers <- function(formula) {
  f <- glm(formula, poisson, split, weights = weights, control = glm.control(1e-14, 100))
  list(coef = unname(coef(f)), se = unname(sqrt(diag(vcov(f)))),
       loglik = with(split, sum(weights * (event * log(fitted(f) / (time - entry)) - fitted(f)))))
}
out$piecewise <- list(
  common = poisson_numbers(event ~ 0 + piece + a + b + offset(offset + log(time - entry))),
  varying = poisson_numbers(event ~ 0 + piece + piece:a + piece:b + offset(offset + log(time - entry))))

shipped <- function(name) read.csv(file.path("../../jaxsurv/datasets", paste0(name, ".csv")))
out$machines <- aft_numbers(survreg(Surv(days) ~ 1, shipped("machines"), dist = "exponential", control = exact))
units <- shipped("seven_units")
out$seven_units <- list(cox = cox_numbers(coxph(Surv(time, failed) ~ x, units, control = tight)),
                        weibull = aft_numbers(survreg(Surv(time, failed) ~ x, units, control = exact)))
for (ties in c("efron", "breslow")) out$batteries[[ties]] <- cox_numbers(
  coxph(Surv(cycles, failed) ~ batch, shipped("batteries"), ties = ties, control = tight))
out$tires <- cox_numbers(coxph(Surv(time, failed) ~ ., shipped("tires"), control = tight))
out$few_failures <- aft_numbers(survreg(Surv(c(1:5, rep(6, 100)), rep(1:0, c(5, 100))) ~ 1, control = exact))
out$time_zero <- cox_numbers(coxph(Surv(time - 1, event) ~ a + b, d, control = tight))
out$skewed <- list(
  cox = cox_numbers(coxph(Surv(time, event) ~ exp(3 * a) + b, d, control = tight)),
  weibull = aft_numbers(survreg(Surv(time, event) ~ exp(3 * a) + b, d, control = exact)))
out$uncensored <- list(cox = cox_numbers(coxph(Surv(time) ~ a + b, d, control = tight)),
                       weibull = aft_numbers(survreg(Surv(time) ~ a + b, d, control = exact)))
out$dfbeta <- unname(resid(coxph(Surv(time, event) ~ a + b, d, weights = weights, ties = "breslow",
                                 control = tight), "dfbeta"))
out$no_covariates <- coxph(Surv(time, event) ~ 1, d)$loglik
jsonlite::write_json(out, "models.json", digits = NA, auto_unbox = TRUE, dataframe = "columns", na = "null")
