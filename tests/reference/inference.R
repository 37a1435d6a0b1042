source("awkward.R")
times <- c(0.5, 3, 4.5, 8, 13, 21)
shares <- c(0.25, 0.5)
new <- data.frame(a = c(0.5, -1), b = c(1, 0), c = c(0.2, 0.9), offset = c(0.1, -0.3), stratum = c("u", "v"))
tight <- coxph.control(eps = 1e-13, toler.chol = 1e-14, iter.max = 50)

describe_cox <- function(formula, ties, weight, cluster) {
  d$w <- weight
  d$id <- cluster
  environment(formula) <- environment()
  fit <- coxph(formula, d, weights = w, ties = ties, robust = FALSE, control = tight, model = TRUE)
  robust <- coxph(formula, d, weights = w, ties = ties, cluster = id, control = tight, model = TRUE)
  curve <- function(row, ...) {
    one <- survfit(fit, new[row, ], ...)
    c(summary(one, times = times, extend = TRUE)[c("surv", "std.err", "lower", "upper", "cumhaz")],
      list(quantile = lapply(quantile(one, shares), c), rmst = summary(one, rmean = 15)$table[["rmean"]]))
  }
  kinds <- c("martingale", "deviance", "score", "dfbeta", "schoenfeld", "scaledsch")
  risk <- predict(fit, new, type = "lp", se.fit = TRUE, reference = "zero")
  list(
    beta = unname(coef(fit)), cov = fit$var, robust_cov = robust$var, aic = AIC(fit), bic = BIC(fit),
    wald = fit$wald.test, robust_wald = robust$wald.test, score = fit$score, lr = 2 * diff(fit$loglik),
    residuals = sapply(kinds, function(kind) unname(residuals(fit, kind)), simplify = FALSE),
    zph = sapply(c("km", "rank", "identity", "log"), function(g) unname(cox.zph(fit, g)$table), simplify = FALSE),
    concordance = unname(fit$concordance[c("concordance", "std")]),
    clustered_concordance = unname(robust$concordance[c("concordance", "std")]),
    curves = lapply(1:2, curve), log_log = curve(1, conf.type = "log-log"),
    product_limit = lapply(1:2, function(row) curve(row, stype = 1)$surv),
    log_risk_se = unname(risk$se.fit)
  )
}
plain <- Surv(time, event) ~ a + b + c
full <- Surv(entry, time, event) ~ a + b + c + strata(stratum) + offset(offset)

describe_aft <- function(family) {
  control <- survreg.control(rel.tolerance = 1e-13)
  fit <- survreg(plain, d, weights = weight, dist = family, control = control)
  robust <- survreg(plain, d, dist = family, cluster = cluster, control = control)
  # survreg's own sandwich leaves the weights out of the scores, so it changes if they are all doubled.
  weighted <- crossprod(rowsum(residuals(fit, "dfbeta", weighted = TRUE), d$cluster))
  null <- survreg(Surv(time, event) ~ 1, d, weights = weight, dist = family, control = control)
  quantiles <- predict(fit, new, type = "quantile", p = shares, se.fit = TRUE)
  order <- c(2:4, 1, 5)  # as in fit.names
  list(
    robust_cov = unname(weighted[order, order]), unweighted_robust_cov = robust$var[order, order],
    aic = AIC(fit), bic = BIC(fit), lr = 2 * (fit$loglik[2] - null$loglik[2]),
    table = unname(summary(fit)$table), quantile = unname(quantiles$fit), quantile_se = unname(quantiles$se.fit),
    dfbeta = unname(residuals(fit, "dfbeta", weighted = TRUE)[, order]),
    deviance = unname(residuals(fit, "deviance")),
    standardised = unname((log(d$time) - fit$linear.predictors) / fit$scale),
    concordance = with(concordance(fit), c(concordance, sqrt(var)))
  )
}

by_factor <- coxph(Surv(time, event) ~ a + factor(group), d, control = tight)
smaller <- coxph(Surv(time, event) ~ a, d, control = tight)
held <- coxph(Surv(time, event) ~ a + factor(group), d, init = c(coef(smaller), 0, 0), iter.max = 0)
save(list(
  times = times, shares = shares, new = new,
  plain_efron = describe_cox(plain, "efron", 1, 1:n),
  full_efron = describe_cox(full, "efron", d$weight, d$cluster),
  full_breslow = describe_cox(full, "breslow", d$weight, d$cluster),
  weibull = describe_aft("weibull"), lognormal = describe_aft("lognormal"),
  factor = list(
    zph = unname(cox.zph(by_factor)$table), score = held$score, lr = anova(smaller, by_factor)$Chisq[2],
    wald = drop(coef(by_factor)[2:3] %*% solve(by_factor$var[2:3, 2:3], coef(by_factor)[2:3])),
    drop_p = drop1(by_factor, test = "Chisq")[["Pr(>Chi)"]][-1]
  )
), "inference")
