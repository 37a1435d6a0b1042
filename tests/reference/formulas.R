# Model matrices, fits and predictions for formulas, on a made-up table with missing values.
library(survival)
library(splines)
invisible(Sys.setlocale("LC_COLLATE", "C"))
set.seed(6)
n <- 120
d <- data.frame(
  age = round(rnorm(n, 60, 9)), wt.loss = round(rexp(n, 0.2), 1) + 0.5,
  arm = sample(c("placebo", "low", "high"), n, TRUE), sex = sample(c("f", "m"), n, TRUE),
  grade = sample(c(1, 2, 10), n, TRUE), smoker = runif(n) < 0.4,
  centre = sample(1:15, n, TRUE), w = sample(c(0.5, 1, 2.5), n, TRUE)
)
d$time <- ceiling(30 * rweibull(n, 1.3) * exp(-0.02 * (d$age - 60) + 0.4 * (d$arm == "high")))
d$status <- 1 + (runif(n) < 0.75)
d$start <- floor(d$time * runif(n) * 0.5)
d$lower <- ifelse(d$time < 6, NA, 5 * floor((d$time - 1) / 5))
d$upper <- ifelse(d$status == 1 & d$time >= 6, NA, 5 * ceiling(d$time / 5))
d$age[c(3, 40)] <- NA
d$arm[c(7, 40, 90)] <- NA
d$smoker[11] <- NA
d$time[55] <- NA
new <- data.frame(age = c(20, 61, 99), wt.loss = c(0.1, 4, 60), arm = "low", sex = "m", grade = c(10, 2, 10), smoker = TRUE)

sides <- c(
  "arm * sex + age", "sex:age", "arm + arm:sex", "arm / age", "(age + sex + arm)^2 - sex:arm", "age:arm + sex",
  "arm * factor(grade) * sex", "smoker * wt.loss", "age:smoker", "arm + sex %in% arm",
  "log(wt.loss) + I(age^2 / 100) + sqrt(wt.loss):sex", "I(age > 60 & sex == 'm' | grade %in% c(1, 10))",
  "I(!smoker | age < 55)", "relevel(factor(arm), ref = 'placebo')", "cut(age, c(0, 55, 65, Inf))",
  "factor(grade, levels = c(10, 1, 2), labels = c('a', 'b', 'c'))", "ifelse(is.na(age), 60, age) + pmin(wt.loss, 5)",
  "scale(age) + log(wt.loss, 2)", "poly(wt.loss, 3) * sex", "poly(wt.loss, 2, raw = TRUE)", "bs(age, df = 5) + arm",
  "bs(wt.loss, knots = c(2, 6), degree = 2)", "ns(age, df = 4) + arm", "ns(wt.loss, 1)",
  "ns(age, knots = c(55, 62), Boundary.knots = c(45, 75)):sex"
)
matrices <- lapply(sides, function(side) {
  frame <- model.frame(as.formula(paste("time ~", side)), d)
  terms <- delete.response(terms(frame))
  levels <- .getXlevels(terms, frame)
  x <- model.matrix(terms, frame)
  fresh <- tryCatch(
    suppressWarnings(model.matrix(terms, model.frame(terms, new, xlev = levels))[, -1, drop = FALSE]),
    error = function(e) NULL
  )
  first <- 1:12
  list(side = side, rows = nrow(x), first = unname(x[first, -1, drop = FALSE]), sums = I(unname(colSums(x)[-1])),
       assign = I(attr(x, "assign")[-1]), new = unname(fresh))
})

described <- function(formula, model, fit, weights = NULL) {
  list(formula = formula, model = model, weights = weights, rows = length(fit$linear.predictors),
       coef = I(unname(coef(fit))), scale = fit$scale, loglik = fit$loglik[2],
       se = I(unname(sqrt(diag(fit$var)))), robust = !is.null(fit$naive.var))
}
control <- coxph.control(eps = 1e-12, toler.chol = 1e-13, iter.max = 100)
cox <- function(formula) described(formula, "cox", coxph(as.formula(formula), d, control = control))
weibull <- function(formula) {
  described(formula, "weibull", survreg(as.formula(formula), d, control = survreg.control(rel.tolerance = 1e-13)))
}
weighted <- "Surv(start, time, status == 2) ~ arm + age * strata(sex) + offset(wt.loss / 20) + cluster(centre)"
fits <- list(
  cox("Surv(time, status == 2) ~ arm * sex + age"),
  cox("Surv(time, status == 2) ~ ns(age, df = 3) + smoker + factor(grade)"),
  cox("Surv(time, status == 2) ~ arm + age + log(wt.loss) + strata(sex, smoker)"),
  described(weighted, "cox", coxph(as.formula(weighted), d, weights = w, control = control), "w"),
  weibull("Surv(time, status == 2) ~ arm * sex + age"),
  weibull("Surv(lower, upper, type = 'interval2') ~ arm * sex + age")
)
curves <- summary(survfit(coxph(Surv(time, status == 2) ~ arm * sex + age, d, control = control), new), times = c(10, 30))
groups <- survdiff(Surv(time, status == 2) ~ arm + strata(sex), d)
jsonlite::write_json(
  list(table = d, new = new, matrices = matrices, fits = fits, survival = t(curves$surv), survival_se = t(curves$std.err),
       logrank = groups$chisq, medians = unname(summary(survfit(Surv(time, status == 2) ~ arm, d))$table[, "median"])),
  "formulas.json", dataframe = "columns", digits = 13, na = "null", null = "null", auto_unbox = TRUE
)
