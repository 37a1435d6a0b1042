# The data that curves.R and inference.R share: heavy ties, deaths tied with censorings and with entries.
library(survival)
set.seed(11)
n <- 60
d <- data.frame(a = round(rnorm(n), 2), b = rbinom(n, 1, 0.5), c = round(runif(n), 2))
d$time <- ceiling(12 * rweibull(n, 1.3) * exp(-0.5 * d$a + 0.4 * d$b))
d$event <- rbinom(n, 1, 0.75)
d$entry <- floor(d$time * runif(n) * rbinom(n, 1, 0.5))
d$count <- sample(1:3, n, TRUE)
d$weight <- round(runif(n, 0.5, 2.5), 2)
d$offset <- round(rnorm(n, 0, 0.2), 2)
d$stratum <- sample(c("u", "v"), n, TRUE)
d$group <- sample(1:3, n, TRUE)
d$cluster <- sample(1:15, n, TRUE)

save <- function(results, name) {
  text <- jsonlite::toJSON(results, digits = I(11), auto_unbox = TRUE, na = "null", dataframe = "columns")
  writeLines(text, paste0(name, ".json"))
}
