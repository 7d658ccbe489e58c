# Writes mmrm.json: small trials with dropout, fitted by nlme's gls and tested by emmeans.
# Run from this folder: Rscript mmrm.R
suppressMessages({library(nlme); library(emmeans); library(jsonlite)})
set.seed(21)
visits <- 4
arm <- rep(c("a", "b", "c"), c(14, 14, 14))
n <- length(arm)
sd <- c(1, 1.2, 1.3, 1.6)
x <- round(rnorm(n), 3)
x <- x - mean(x)
complete <- round(matrix(rnorm(n * visits), n) %*% chol(0.7^abs(outer(1:4, 1:4, "-")) * outer(sd, sd)) +
                  outer(as.integer(factor(arm)), 1:4) / 5 + outer(x, sd / 2), 3)
stay <- sample(1:visits, n, TRUE, c(0.1, 0.1, 0.15, 0.65))
in_order <- ifelse(outer(stay, 1:visits, ">="), complete, NA)
# As in a crossover, the last arm takes the visits in the opposite order.
reversed <- in_order
reversed[arm == "c", ] <- ifelse(outer(stay, visits:1, ">="), complete, NA)[arm == "c", ]

analyse <- function(y, formula) {
  long <- na.omit(data.frame(id = rep(1:n, visits), arm = factor(rep(arm, visits)), x = rep(x, visits),
                             time = rep(1:visits, each = n), y = as.vector(y)))
  long$t <- factor(long$time)
  long <- long[order(long$id, long$time), ]
  # With natural = FALSE, emmeans can differentiate the covariance, and need not simulate.
  # The default step of the numerical Hessian is so short that rounding moves the df by 2%.
  control <- glsControl(tolerance = 1e-10, msTol = 1e-12, msMaxIter = 2000, natural = FALSE,
                        .relStep = 1e-4, minAbsParApVar = 1)
  fit <- eval(bquote(gls(.(formula), long, corSymm(form = ~ time | id), varIdent(form = ~ 1 | t),
                         control = control)))
  grid <- emmeans(fit, ~ t * arm, at = list(x = 0), data = long, mode = "satterthwaite")
  weights <- list(last = c(0, 0, 0, -1, 0, 0, 0, 1, 0, 0, 0, 0),
                  change = c(0, 0, 0, 0, 0, 0, 0, 0, -1, 0, 0, 1),
                  overall = rep(c(-1, 0, 1), each = 4) / 4)
  single <- as.data.frame(contrast(grid, weights))
  # Each term's F is emmeans' Wald statistic. Its df are Fai and Cornelius's, from emmeans' df for
  # the independent combinations of the differences from the first level.
  joint <- function(by_arm, by_visit) {
    rows <- kronecker(by_arm, by_visit)
    axes <- eigen(rows %*% vcov(grid) %*% t(rows), symmetric = TRUE)$vectors
    each <- as.data.frame(contrast(grid, as.list(as.data.frame(t(rows) %*% axes))))
    mean_square <- sum(each$df / (each$df - 2))
    list(F = mean(each$t.ratio^2), df = 2 * mean_square / (mean_square - nrow(rows)))
  }
  from_first <- function(k) cbind(-1, diag(k - 1))
  average <- function(k) matrix(1 / k, 1, k)
  terms <- list(arm = joint(from_first(3), average(4)), t = joint(average(3), from_first(4)))
  if ("arm:t" %in% labels(terms(formula))) terms$`arm:t` <- joint(from_first(3), from_first(4))
  list(y = y, contrasts = single[c("contrast", "estimate", "SE", "df")], terms = terms)
}

versions <- lapply(c(nlme = "nlme", emmeans = "emmeans"), function(p) format(packageVersion(p)))
write_json(list(versions = c(R = format(getRversion()), versions), x = x,
                fits = list(plain = analyse(in_order, y ~ arm * t),
                            baseline = analyse(in_order, y ~ arm * t + x:t),
                            additive = analyse(in_order, y ~ arm + t + x:t),
                            crossover = analyse(reversed, y ~ arm * t + x:t))),
           "mmrm.json", auto_unbox = TRUE, digits = NA, na = "null")
