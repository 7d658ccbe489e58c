# Writes pairs.json: critical values from qtukey and mvtnorm, and emmeans' and multcomp's tests.
suppressMessages({library(mvtnorm); library(emmeans); library(multcomp); library(jsonlite)})

tukey <- expand.grid(means = c(3, 5, 20), df = c(2, 3, 10, 200), alpha = c(0.1, 0.05, 0.01, 1e-3, 1e-4))
tukey$critical <- with(tukey, qtukey(alpha, means, df, lower.tail = FALSE)) / sqrt(2)

# qmvt is random, so Miwa's exact normal probability is integrated over the estimated sigma.
max_t <- function(corr, df, alpha, sides) {
  x <- seq(0, 6, by = 0.05)
  beyond <- sapply(x, function(limit) if (limit == 0 && sides == 2) 1 else 1 - pmvnorm(
    rep(if (sides == 2) -limit else -Inf, nrow(corr)), rep(limit, nrow(corr)), corr = corr,
    algorithm = Miwa(steps = 4096)))
  ratio <- splinefun(x, beyond / pnorm(-x))
  mapply(function(df, alpha) {
    rate <- function(critical) integrate(function(z) {
      s <- z / critical
      ratio(pmin(z, 6)) * pnorm(-z) * dchisq(df * s^2, df) * 2 * df * s / critical
    }, 0, 12, rel.tol = 1e-10, abs.tol = 0, subdivisions = 1000)$value
    uniroot(function(critical) log(rate(critical) / alpha), qt(alpha / c(1, 12), df, lower.tail = FALSE), tol = 1e-10)$root
  }, df, alpha)
}
# An additive model of unbalanced cells, whose marginal means are correlated.
sizes <- c(4, 1, 1, 1, 3, 1, 2, 1, 5, 1, 1, 2, 1, 6, 1)
cells <- expand.grid(B = factor(1:3), A = factor(1:5))
layouts <- list(
  equal = list(right = "A", sizes = rep(1, 15)),
  unequal = list(right = "A", sizes = sizes),
  additive = list(right = "A + B", sizes = sizes))
dunnett <- lapply(layouts, function(layout) {
  x <- model.matrix(as.formula(paste("~", layout$right)), cells)
  corr <- cov2cor(solve(crossprod(x * sqrt(layout$sizes)))[2:5, 2:5])
  grid <- expand.grid(df = c(2, 5, 40), alpha = c(0.05, 1e-4))
  c(layout, list(values = do.call(rbind, lapply(1:2, function(sides)
    cbind(grid, sides = sides, critical = max_t(corr, grid$df, grid$alpha, sides))))))
})

set.seed(2)
d <- cells[rep(seq_along(sizes), sizes), ]
studies <- replicate(4, simplify = FALSE, {
  d$y <- round(rnorm(nrow(d), 0.6 * as.numeric(d$A)), 2)
  fit <- lm(y ~ A + B, d)
  means <- emmeans(fit, "A")
  p <- function(adjust) summary(pairs(means, adjust = adjust))$p.value
  versus <- function(...) as.numeric(summary(glht(fit, mcp(A = "Dunnett"), ...), test = adjusted(abseps = 1e-5, maxpts = 1e6))$test$pvalues)
  list(y = d$y, pvalues = c(
    sapply(c("tukey", "bonferroni", "sidak", "scheffe", "holm", "none"), p, simplify = FALSE),
    list(dunnett = versus(), dunnett_larger = versus(alternative = "greater", rhs = rep(-0.5, 4)),
         equivalent = test(pairs(means, adjust = "none"), delta = 2, side = "equivalence")$p.value)))
})

versions <- sapply(c("base", "mvtnorm", "emmeans", "multcomp"), function(p) format(packageVersion(p)))
write_json(list(versions = as.list(versions), tukey = tukey, dunnett = dunnett, sizes = sizes, studies = studies),
           "pairs.json", digits = NA, auto_unbox = TRUE, dataframe = "columns")
