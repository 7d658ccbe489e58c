# Writes linear_models.json: random unbalanced data, with car's sums of squares and emmeans's
# contrasts. Run from this folder: Rscript linear_models.R
suppressMessages({library(car); library(emmeans); library(jsonlite)})
options(contrasts = c("contr.sum", "contr.poly"))
emm_options(msg.interaction = FALSE, msg.nesting = FALSE)
set.seed(20261220)

formulas <- c(
  "y ~ A + B", "y ~ A * B", "y ~ A * B + D", "y ~ A * B * D", "y ~ (A + B + D)^2",
  "y ~ A * B + x", "y ~ A * x + B", "y ~ A * B * x", "y ~ A * x * z + B", "y ~ A * x + B * z",
  "y ~ A * B + D * x + x * z", "y ~ A * B * D + A * x"
)

make_data <- function() {
  cells <- expand.grid(A = paste0("a", 1:sample(3:4, 1)), B = paste0("b", 1:sample(2:3, 1)),
                       D = c("d1", "d2"))
  rows <- rep(seq_len(nrow(cells)), sample(2:5, nrow(cells), replace = TRUE))
  d <- cells[rows, ]
  n <- nrow(d)
  d$x <- round(rnorm(n, 4, 2) + as.integer(d$A) / 2, 2)
  d$z <- round(runif(n, -1, 3), 2)
  d$w <- sample(c(0.5, 1, 2, 3.5), n, replace = TRUE)
  d$y <- round(rnorm(nrow(cells))[rows] + 0.4 * d$x + rnorm(n), 2)
  d[sample(n), ]
}

rows_of <- function(table) {
  keep <- !(rownames(table) %in% c("(Intercept)", "Residuals"))
  list(term = I(rownames(table)[keep]), sum_sq = I(table$`Sum Sq`[keep]), df = I(table$Df[keep]))
}

# `weights` holds a vector for each named factor; the contrast is their product.
one_contrast <- function(fit, weights) {
  means <- emmeans(fit, names(weights))
  product <- Reduce(function(a, b) as.vector(outer(a, b)), weights)
  result <- summary(contrast(means, list(c = product)))
  list(weights = weights, estimate = result$estimate, std_err = result$SE)
}

centred <- function(k) { v <- sample(-5:5, k); k * v - sum(v) }

one_model <- function(formula, d, weighted, with_anova = TRUE) {
  if (!weighted) d$w <- 1
  fit <- lm(as.formula(formula), d, weights = w)
  a <- nlevels(d$A); b <- nlevels(d$B)
  contrasts <- list(one_contrast(fit, list(A = centred(a))))
  out <- list(formula = sub("^", "**", formula, fixed = TRUE), weighted = weighted,
              data = as.list(d), df_denom = fit$df.residual, mse = sigma(fit)^2)
  if (with_anova) {
    contrasts[[2]] <- one_contrast(fit, list(A = centred(a), B = c(1, rep(0, b - 1))))
    if ("A:B" %in% labels(terms(fit)))
      contrasts[[3]] <- one_contrast(fit, list(A = centred(a), B = centred(b)))
    pairs <- list(p = c(1, -1, rep(0, a - 2)), q = c(0, 1, -1, rep(0, a - 3)))
    # emmeans rounds its joint F, so car tests emmeans's linear functions instead.
    out$joint_F <- linearHypothesis(fit, contrast(emmeans(fit, "A"), pairs)@linfct)$F[2]
    out$types <- list(rows_of(anova(fit)), rows_of(Anova(fit, type = 2)),
                      rows_of(Anova(fit, type = 3)))
  }
  c(out, list(contrasts = contrasts))
}

models <- list()
for (formula in formulas) for (weighted in c(FALSE, TRUE, TRUE))
  models[[length(models) + 1]] <- one_model(formula, make_data(), weighted)

# Nesting, with unequal numbers of inner levels.
d <- make_data()
d <- d[!(d$A == "a1" & d$B == "b1" & d$D == "d1"), ]
d$U <- factor(paste0(d$A, d$B, d$D))
nested <- one_model("y ~ A / U + x", d, TRUE, with_anova = FALSE)

versions <- lapply(c(car = "car", emmeans = "emmeans"), function(p) format(packageVersion(p)))
write_json(list(versions = c(R = format(getRversion()), versions), models = models, nested = nested),
           "linear_models.json", auto_unbox = TRUE, digits = NA)
