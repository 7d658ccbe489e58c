# Writes repeated_measures.json: an unbalanced mixed design, with afex's and car's tests.
# Run from this folder: Rscript repeated_measures.R
suppressMessages({library(afex); library(car); library(jsonlite)})
set.seed(5)
group <- rep(c("g1", "g2", "g3"), c(5, 8, 6))
cells <- expand.grid(q = c("q1", "q2"), p = c("p1", "p2", "p3", "p4"))
y <- round(matrix(rnorm(19 * 8), 19) %*% chol(0.7^abs(outer(1:8, 1:8, "-"))) +
           outer(as.integer(factor(group)), 1:8) / 10, 3)
long <- data.frame(id = rep(1:19, 8), group = factor(rep(group, 8)),
                   cells[rep(1:8, each = 19), ], y = as.vector(y))

tests <- function(type) {
  fit <- suppressMessages(aov_ez("id", "y", long, between = "group", within = c("p", "q"), type = type))
  univariate <- function(correction) {
    table <- anova(fit, correction = correction)
    data.frame(term = rownames(table), F = table$F, df_num = table$`num Df`, df_denom = table$`den Df`)
  }
  m <- fit$Anova
  hotelling <- do.call(rbind, lapply(m$terms[-1], function(term) {
    roots <- Re(eigen(solve(m$SSPE[[term]], m$SSP[[term]]))$values)
    test <- car:::HL(roots, m$df[[term]], m$error.df)
    data.frame(term = term, F = test[2], df_num = test[3], df_denom = test[4])
  }))
  list(univariate = univariate("none"), `greenhouse-geisser` = univariate("GG"),
       `hotelling-lawley` = hotelling)
}

versions <- lapply(c(afex = "afex", car = "car"), function(p) format(packageVersion(p)))
write_json(list(versions = c(R = format(getRversion()), versions), y = y,
                types = list(`2` = tests(2), `3` = tests(3))),
           "repeated_measures.json", auto_unbox = TRUE, digits = NA)
