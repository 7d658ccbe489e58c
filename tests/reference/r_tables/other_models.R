# Writes other_models.json: tables of R and its packages, as write.csv saves them.
# Run it from this folder.
suppressMessages({
  library(car); library(nlme); library(lmerTest); library(afex); library(emmeans); library(broom)
})
tables <- list()
looms <- warpbreaks
growth <- transform(as.data.frame(Orthodont), age = factor(age))

for (family in c("poisson", "quasipoisson", "gaussian")) {
  fit <- glm(breaks ~ wool * tension, family, looms)
  main <- glm(breaks ~ wool + tension, family, looms)
  add <- function(name, table) tables[[paste(family, name)]] <<- table
  add("anova Chisq", anova(fit, test = "Chisq"))
  add("anova F", suppressWarnings(anova(fit, test = "F")))
  if (family == "gaussian") next
  add("anova", anova(fit, test = NULL))
  add("anova Rao", anova(fit, test = "Rao"))
  for (test in c("LR", "Wald", "F")) add(paste("Anova", test), Anova(fit, test.statistic = test))
  add("comparison", anova(main, fit, test = "Chisq"))
  add("drop1", drop1(fit, test = "Chisq"))
  add("joint_tests", joint_tests(fit))
  add("tidy", tidy(Anova(fit)))
}

full <- lm(breaks ~ wool * tension, looms)
tables$levene <- leveneTest(full)
tables$tidy_levene <- tidy(leveneTest(full))
tables$tidy_anova <- tidy(anova(full))
tables$tidy_comparison <- tidy(anova(lm(breaks ~ wool, looms), full))
tables$joint_tests <- joint_tests(full)
tables$robust_hypothesis <- linearHypothesis(full, "woolB = 0", white.adjust = TRUE)
tables$split <- summary(aov(full), split = list(tension = list(L = 1, Q = 2)))[[1]]

tables$lme <- anova(lme(distance ~ age * Sex, random = ~ 1 | Subject, growth))
tables$lme_missing <- anova(lme(distance ~ age * Sex, random = ~ 1 | Subject, growth[-c(1, 6), ]))
tables$lme_oats <- anova(lme(yield ~ factor(nitro) * Variety, random = ~ 1 | Block / Variety, Oats))
tables$lmerTest <- anova(lmer(distance ~ age * Sex + (1 | Subject), growth))
tables$kenward_roger <- Anova(lmer(Reaction ~ Days + (1 | Subject), sleepstudy), test = "F")
tables$afex_nice <- nice(aov_ez("Subject", "distance", growth, between = "Sex", within = "age"))
within <- function(fit) summary(fit)[["Error: Within"]][[1]]
tables$within <- within(aov(Reaction ~ factor(Days) + Error(Subject), sleepstudy))
tables$within_slope <- within(aov(Reaction ~ Days + Error(Subject), sleepstudy))
tables$within_by_sex <- within(aov(distance ~ age * Sex + Error(Subject), growth))
tables$tidy_strata <- tidy(aov(distance ~ age * Sex + Error(Subject / age), growth))
tables$tidy_between <- tidy(aov(distance ~ Sex + Error(Subject), growth))

packages <- c("base", "car", "nlme", "lmerTest", "afex", "emmeans", "broom")
jsonlite::write_json(
  list(
    versions = sapply(packages, function(name) format(packageVersion(name)), simplify = FALSE),
    tables = lapply(tables, function(table) capture.output(write.csv(table)))
  ),
  "other_models.json", auto_unbox = TRUE, pretty = TRUE
)
