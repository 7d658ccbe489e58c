# Type II and III tests of GLMs, by car::Anova. From this folder: Rscript glm_fits.R
# The data are those of R's datasets, MASS and carData. Text gets "_" so that it is read as text.
suppressMessages({library(car); library(MASS); library(jsonlite)})
options(contrasts = c("contr.sum", "contr.poly"), warn = -1)

birth <- with(birthwt, data.frame(low, age, lwt, smoke = factor(smoke), race = factor(race), ptl))
admit <- reshape(as.data.frame(UCBAdmissions), direction = "wide", timevar = "Admit", idvar = c("Gender", "Dept"))
names(admit)[3:4] <- c("yes", "no")
cancer <- with(esoph, data.frame(age = agegp, alc = alcgp, tob = tobgp, yes = ncases, no = ncontrols))
ship <- transform(subset(ships, service > 0), year = factor(year), period = factor(period))
titanic <- transform(as.data.frame(Titanic), alive = as.numeric(Survived == "Yes"))
sets <- list(
  birth = birth, admit = admit, cancer = cancer, ship = ship, quine = quine, warp = warpbreaks,
  menarche = menarche, snails = transform(snails, Temp = factor(Temp)), insurance = Insurance,
  titanic = subset(titanic, Freq > 0), trees = trees, sprays = InsectSprays,
  teeth = transform(ToothGrowth, dose = factor(dose)), leuk = leuk, cars = mtcars[c("am", "wt", "hp")],
  ornstein = carData::Ornstein, gap = subset(warpbreaks, wool != "B" | tension != "M"),
  zeros = transform(birth, low = ifelse(race == 3 & smoke == 1, 0, low))
)

case <- function(set, formula, family, link, weights = NULL, exposure = NULL, types = 2:3, wald = TRUE, epsilon = 1e-14) {
  data <- sets[[set]]
  data$.w <- if (is.null(weights)) 1 else data[[weights]]
  data$.o <- if (is.null(exposure)) 0 else log(data[[exposure]])
  whole <- as.formula(paste(formula, "+ offset(.o)"))
  alpha <- if (family == "negative") 1 / glm.nb(whole, data, control = glm.control(1e-12, 500))$theta
  chosen <- if (family == "negative") negative.binomial(1 / alpha) else do.call(family, list(link = link))
  fit <- do.call(glm, list(whole, chosen, data, weights = quote(.w), control = glm.control(epsilon, 500)))
  is_known <- family %in% c("binomial", "poisson", "negative")
  dispersion <- if (is_known) 1 else sum(residuals(fit, "pearson")^2) / df.residual(fit)
  # car divides a negative.binomial() fit's tests by Pearson's dispersion, which is undone here.
  undo <- if (family == "negative") summary(fit)$dispersion else 1
  tests <- lapply(setNames(types, types), function(type) {
    lr <- Anova(fit, type = type, singular.ok = TRUE)
    found <- list(term = I(rownames(lr)), df = I(lr$Df), lr = I(lr[["LR Chisq"]] * undo))
    if (!is_known) found$p <- I(head(Anova(fit, type = type, test.statistic = "F")[["Pr(>F)"]], -1))
    if (wald) found$wald <- I(Anova(fit, type = type, test.statistic = "Wald")[rownames(lr), "Chisq"] * undo)
    found
  })
  sequential <- anova(fit)[-1, ]
  list(set = set, formula = formula, family = family, link = link, weights = weights, exposure = exposure,
       alpha = alpha, dispersion = dispersion, df_resid = df.residual(fit), tests = tests,
       sequential = list(term = I(rownames(sequential)), deviance = I(sequential$Deviance)))
}

sets$menarche$share <- with(menarche, Menarche / Total)
sets$snails$alive <- with(snails, N - Deaths)
fits <- list(
  logit = case("birth", "low ~ smoke * race + age", "binomial", "logit"),
  slopes = case("birth", "low ~ race * lwt + smoke", "binomial", "logit"),
  probit = case("birth", "low ~ smoke * race + lwt", "binomial", "probit"),
  cloglog = case("birth", "low ~ smoke + race + ptl", "binomial", "cloglog"),
  steep = case("cars", "am ~ wt + hp", "binomial", "logit"),
  saturated = case("admit", "cbind(yes, no) ~ Gender * Dept", "binomial", "logit", wald = FALSE),  # car has no Wald test without residual df
  two_columns = case("cancer", "cbind(yes, no) ~ age + alc * tob", "binomial", "logit"),
  proportions = case("menarche", "share ~ Age", "binomial", "probit", weights = "Total"),
  frequencies = case("titanic", "alive ~ Class * Sex + Age", "binomial", "logit", weights = "Freq"),
  quasibinomial = case("snails", "cbind(Deaths, alive) ~ Species * Temp + Exposure", "quasibinomial", "logit"),
  poisson = case("warp", "breaks ~ wool * tension", "poisson", "log"),
  root = case("sprays", "count ~ spray", "poisson", "sqrt"),
  ships = case("ship", "incidents ~ type + year + period", "poisson", "log", exposure = "service"),
  claims = case("insurance", "Claims ~ District + Group * Age", "poisson", "log", exposure = "Holders"),
  quasipoisson = case("ornstein", "interlocks ~ nation + sector + assets", "quasipoisson", "log"),
  negative = case("quine", "Days ~ Eth * Age + Sex + Lrn", "negative", "log"),
  gamma = case("teeth", "len ~ supp * dose", "Gamma", "inverse"),
  gamma_log = case("leuk", "time ~ ag * wbc", "Gamma", "log"),
  inverse_gaussian = case("teeth", "len ~ supp + dose", "inverse.gaussian", "log"),
  gaussian_log = case("trees", "Volume ~ Girth + Height", "gaussian", "log"),
  # With an empty cell car's Type III depends on the coding, and under separation Wald tests are noise.
  # A smaller epsilon would also make glm miss the aliased column.
  empty_cell = case("gap", "breaks ~ wool * tension", "poisson", "log", types = 2, wald = FALSE, epsilon = 1e-10),
  separation = case("zeros", "low ~ smoke * race + age", "binomial", "logit", wald = FALSE)
)
as_columns <- function(data) lapply(data, function(x) if (is.factor(x)) paste0("_", x) else x)
versions <- lapply(c(base = "base", car = "car", MASS = "MASS"), function(p) as.character(packageVersion(p)))
write_json(list(versions = versions, sets = lapply(sets, as_columns), fits = fits), "glm_fits.json",
           auto_unbox = TRUE, digits = 13, null = "null")
