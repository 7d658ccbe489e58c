# Writes effect_sizes_and_manova.json and the tables in r_tables/. Run it from this folder.
suppressMessages({library(car); library(afex); library(effectsize); library(jsonlite)})
options(contrasts = c("contr.sum", "contr.poly"))
d <- read.csv("unbalanced.csv", stringsAsFactors = TRUE)
d$z <- cos(seq_len(nrow(d)))

sizes <- list()
for (formula in c("y ~ A * B", "y ~ A + B + x", "x ~ B * w")) for (typ in 1:3) {
  fit <- lm(as.formula(formula), d)
  table <- if (typ == 1) anova(fit) else Anova(fit, type = typ)
  size <- function(measure) suppressMessages(measure(table, partial = TRUE, ci = NULL))
  sizes[[length(sizes) + 1]] <- list(
    formula = formula, typ = typ, term = size(eta_squared)$Parameter,
    eta_sq = size(eta_squared)[[2]], epsilon_sq = size(epsilon_squared)[[2]],
    omega_sq = size(omega_squared)[[2]])
}

pillai <- function(H, E, q, v) {
  found <- car:::Pillai(Re(eigen(solve(E, H))$values), q, v)
  list(F = found[2], df_num = found[3], df_denom = found[4])
}
manova <- list()
for (right in c("A * B", "A + B + w", "A * w + B")) for (typ in 2:3) {
  found <- Manova(lm(as.formula(paste("cbind(y, x, z) ~", right)), d), type = typ)
  terms <- setdiff(found$terms, "(Intercept)")
  manova[[length(manova) + 1]] <- list(right = right, typ = typ, tests = sapply(terms, function(term)
    pillai(found$SSP[[term]], found$SSPE, found$df[[term]], found$error.df), simplify = FALSE))
}
test <- linearHypothesis(lm(cbind(y, x, z) ~ A * B, d), "B1 - B2 = 0")
contrast <- pillai(test$SSPH, test$SSPE, test$df, test$df.residual)

versions <- sapply(c("base", "car", "afex", "effectsize"), function(p) format(packageVersion(p)))
write_json(list(versions = as.list(versions), sizes = sizes, manova = manova, b1_less_b2 = contrast),
           "effect_sizes_and_manova.json", digits = NA, auto_unbox = TRUE)

dir.create("r_tables", showWarnings = FALSE)
save <- function(table, name) write.csv(table, file.path("r_tables", paste0(name, ".csv")))
fit <- lm(breaks ~ wool * tension, warpbreaks)
save(anova(fit), "anova")
save(summary(aov(fit))[[1]], "aov")
save(Anova(fit, type = 3), "car")
save(anova(lm(breaks ~ 1, warpbreaks), lm(breaks ~ wool, warpbreaks), fit), "comparison")
looms <- transform(warpbreaks, id = factor(1:54))
save(aov_ez("id", "breaks", looms, between = c("wool", "tension"))$anova_table, "afex_between")
co2 <- transform(as.data.frame(CO2), conc = factor(conc), Plant = factor(Plant, ordered = FALSE))
mixed <- aov_ez("Plant", "uptake", co2, between = "Type", within = "conc")
save(anova(mixed, correction = "none"), "afex_mixed")
save(anova(mixed), "afex_corrected")
save(unclass(summary(mixed)$univariate.tests), "afex_univariate")
strata <- summary(aov(uptake ~ Type * conc + Error(Plant / conc), co2))
save(rbind(strata[[1]][[1]], strata[[2]][[1]]), "aov_strata")
