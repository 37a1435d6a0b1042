# Backward elimination on the tire data, and on data sets simulated from its last model.
library(survival)
tires <- read.csv("../../jaxsurv/datasets/tires.csv")
tires$inter[3] <- 1.11
x <- as.matrix(tires[1:7])

# The columns dropped, counted from 0, and whether any fit warned.
eliminate <- function(y, criterion) {
  warned <- FALSE
  fit <- function(kept) withCallingHandlers(coxph(y ~ x[, kept]), warning = function(w) {
    warned <<- TRUE
    invokeRestart("muffleWarning")
  })
  kept <- 1:7
  dropped <- integer()
  repeat {
    here <- fit(kept)
    if (length(kept) == 1) break
    statistic <- if (criterion == "wald") coef(here)^2 / diag(here$var) else
      sapply(seq_along(kept), function(j) 2 * (here$loglik[2] - fit(kept[-j])$loglik[2]))
    if (anyNA(statistic)) return(list(dropped = I(dropped), warned = TRUE))
    if (min(statistic) >= if (criterion == "aic") 2 else qchisq(0.95, 1)) break
    dropped <- c(dropped, kept[which.min(statistic)] - 1L)
    kept <- kept[-which.min(statistic)]
  }
  list(dropped = I(dropped), warned = warned)
}

observed <- Surv(tires$time, tires$failed)
last <- c("wedge", "inter", "peel", "wxp")
risk <- drop(exp(x[, last] %*% coef(coxph(observed ~ x[, last]))))
set.seed(5)
# Only the order of the times matters, so each is stored as its rank, negative if it was censored.
ranks <- t(replicate(520, {
  life <- (15 * rexp(34) / (4e10 * risk))^(1 / 15)
  censoring <- rexp(34, 1 / 1.2)
  as.integer(rank(pmin(life, censoring)) * ifelse(life <= censoring, 1, -1))
}))
paths <- apply(ranks, 1, function(r) eliminate(Surv(abs(r), r > 0), "wald"))

results <- list(
  observed = sapply(c("wald", "lr", "aic"), function(rule) eliminate(observed, rule)$dropped, simplify = FALSE),
  ranks = ranks, dropped = lapply(paths, `[[`, "dropped"), warned = 1L * sapply(paths, `[[`, "warned")
)
writeLines(jsonlite::toJSON(results), "selection.json")
