# Writes mixed_models.json: lmerTest's tests of public data sets, and of drawn studies.
# The data are those of R's datasets, lme4, nlme and MASS packages, whose help pages name the studies.
suppressMessages({library(lmerTest); library(jsonlite)})
tight <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-11, maxfun = 1e5),
                     check.conv.singular = "ignore")
simplex <- lmerControl(optimizer = "nloptwrap", check.conv.singular = "ignore",
                       optCtrl = list(algorithm = "NLOPT_LN_NELDERMEAD", xtol_abs = 1e-11, ftol_abs = 1e-14))
public <- function(name, package, columns) {
  found <- new.env(); data(list = name, package = package, envir = found)
  frame <- as.data.frame(found[[name]])[columns]
  names(frame) <- gsub(".", "_", names(frame), fixed = TRUE)
  frame[] <- lapply(frame, function(x) if (is.factor(x)) paste0("_", x) else x)
  frame
}
sets <- list(
  sleepstudy = public("sleepstudy", "lme4", c("Reaction", "Days", "Subject")),
  cake = public("cake", "lme4", c("angle", "recipe", "temperature", "replicate")),
  Pastes = public("Pastes", "lme4", c("strength", "batch", "cask")),
  Penicillin = public("Penicillin", "lme4", c("diameter", "plate", "sample")),
  Dyestuff2 = public("Dyestuff2", "lme4", c("Yield", "Batch")),
  Orthodont = public("Orthodont", "nlme", c("distance", "age", "Sex", "Subject")),
  Machines = public("Machines", "nlme", c("score", "Machine", "Worker")),
  ergoStool = public("ergoStool", "nlme", c("effort", "Type", "Subject")),
  Pixel = public("Pixel", "nlme", c("pixel", "day", "Dog", "Side")),
  BodyWeight = public("BodyWeight", "nlme", c("weight", "Time", "Diet", "Rat")),
  Oxide = public("Oxide", "nlme", c("Thickness", "Source", "Lot", "Wafer")),
  oats = public("oats", "MASS", c("Y", "B", "V", "N")),
  npk = public("npk", "datasets", c("yield", "block", "N", "P", "K")),
  ChickWeight = public("ChickWeight", "datasets", c("weight", "Time", "Diet", "Chick")),
  OrchardSprays = public("OrchardSprays", "datasets", c("decrease", "treatment", "rowpos", "colpos")))
names(sets$npk)[1] <- "crop"
sets$cake$batch <- paste0(sets$cake$recipe, sets$cake$replicate); sets$cake$replicate <- NULL
sets$oats_unbalanced <- sets$oats[-c(1, 2, 7, 19, 20, 21, 44, 70), ]
sets$Machines_unbalanced <- sets$Machines[-c(2, 3, 6, 8, 9, 12, 19, 20, 27, 33), ]
sets$OrchardSprays_unbalanced <- sets$OrchardSprays[-c(3, 12, 13, 40, 41, 64), ]

tests_of <- function(fit, typ = 3) {
  table <- anova(fit, type = typ)
  list(term = I(rownames(table)), F = I(table$`F value`), df_num = I(table$NumDF), df_denom = I(table$DenDF))
}
fitted <- function(set, fixed, random, reml = TRUE, typ = 3) {
  fit <- lmer(as.formula(paste(fixed, "+", random)), sets[[set]], REML = reml, control = tight)
  first <- coef(summary(fit))[1, ]
  list(set = set, fixed = fixed, random = random, reml = reml, typ = typ, tests = tests_of(fit, typ),
       singular = isSingular(fit), sigma = sigma(fit), intercept = unname(first[1:3]))
}
fits <- list(
  sleep = fitted("sleepstudy", "Reaction ~ Days", "(Days | Subject)"),
  sleep_uncorrelated = fitted("sleepstudy", "Reaction ~ Days", "(Days || Subject)"),
  sleep_ml = fitted("sleepstudy", "Reaction ~ Days", "(Days | Subject)", reml = FALSE),
  cake = fitted("cake", "angle ~ recipe * temperature", "(1 | batch)"),
  pastes = fitted("Pastes", "strength ~ 1", "(1 | batch / cask)"),
  penicillin = fitted("Penicillin", "diameter ~ 1", "(1 | plate) + (1 | sample)"),
  dyestuff2 = fitted("Dyestuff2", "Yield ~ 1", "(1 | Batch)"),
  orthodont = fitted("Orthodont", "distance ~ age * Sex", "(age | Subject)"),
  machines = fitted("Machines_unbalanced", "score ~ Machine", "(1 | Worker / Machine)"),
  machines_slopes = fitted("Machines_unbalanced", "score ~ Machine", "(Machine | Worker)"),
  stools = fitted("ergoStool", "effort ~ Type", "(1 | Subject)"),
  pixel = fitted("Pixel", "pixel ~ day + Side", "(day | Dog) + (1 | Dog:Side)"),
  rats = fitted("BodyWeight", "weight ~ Time * Diet", "(Time | Rat)"),
  oxide = fitted("Oxide", "Thickness ~ Source", "(1 | Lot / Wafer)"),
  oats = fitted("oats", "Y ~ V * N", "(1 | B / V)"),
  oats_ml = fitted("oats", "Y ~ V * N", "(1 | B / V)", reml = FALSE),
  oats_unbalanced = fitted("oats_unbalanced", "Y ~ V * N", "(1 | B / V)"),
  oats_type_2 = fitted("oats_unbalanced", "Y ~ V * N", "(1 | B / V)", typ = 2),
  oats_zero = fitted("oats", "Y ~ V + N", "(1 | B / V) + (1 | B:N)"),
  npk = fitted("npk", "crop ~ N * P * K", "(1 | block)"),
  chicks = fitted("ChickWeight", "weight ~ Time * Diet", "(Time | Chick)"),
  orchard = fitted("OrchardSprays_unbalanced", "decrease ~ treatment", "(1 | rowpos) + (1 | colpos)"))
sets$Machines <- sets$OrchardSprays <- NULL

# Studies in the order of a simulation's responses: each count, then group, then cell.
set.seed(1)
cells <- expand.grid(x = c(-1, 0, 2), B = c("b1", "b2", "b3"))
drawn <- function(random, counts) {
  d <- merge(merge(cells, data.frame(g = 1:7)), data.frame(k = seq_len(counts)))
  d <- d[order(d$k, d$g, d$B, d$x), ]
  d$A <- ifelse(d$g <= 3, "a1", "a2")
  replicate(3, simplify = FALSE, {
    d$y <- round(0.5 * rnorm(7)[d$g] + 0.3 * rnorm(7)[d$g] * d$x + 0.3 * rnorm(counts)[d$k] + rnorm(nrow(d)), 2)
    # On the boundary, one optimizer can stop at a saddle point.
    tries <- lapply(list(tight, simplex), function(control)
      suppressWarnings(lmer(as.formula(paste("y ~ A * B + x +", random)), d, control = control)))
    fit <- tries[[1 + (REMLcrit(tries[[2]]) < REMLcrit(tries[[1]]) - 1e-6)]]
    list(y = d$y, tests = tests_of(fit), singular = isSingular(fit))
  })
}
simulated <- list(
  nested = drawn("(1 | g) + (1 | g:B) + (1 | g:k)", 2),
  crossed = drawn("(1 | g) + (1 | k) + (1 | k:B)", 3),
  sloped = drawn("(x | g)", 1))

versions <- sapply(c("base", "lme4", "lmerTest"), function(p) format(packageVersion(p)))
write_json(list(versions = as.list(versions), sets = sets, fits = fits, simulated = simulated),
           "mixed_models.json", digits = NA, auto_unbox = TRUE, dataframe = "columns")
