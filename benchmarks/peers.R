# Times one R peer on a CSV and prints "seconds value ...", or "skip" when the package is absent.
#   Rscript peers.R JOB FILE HORIZON
arguments <- commandArgs(TRUE)
job <- arguments[1]
horizon <- as.numeric(arguments[3])
needs <- c(coxph = "survival", expected = "survival", glm = "survival", coxme = "coxme", frailtyEM = "frailtyEM", success = "success")
for (package in c("data.table", "survival", needs[[job]])) {
  if (!suppressMessages(require(package, character.only = TRUE, quietly = TRUE))) {
    cat("skip", package, "\n")
    quit()
  }
}
d <- as.data.frame(fread(arguments[2]))
terms <- paste(grep("^x", names(d), value = TRUE), collapse = " + ")
model <- function(...) as.formula(paste(...), env = globalenv())
seconds <- function(code) system.time(code)[["elapsed"]]
stratified <- function(cause) {
  coxph(model("Surv(time, status ==", cause, ") ~ strata(center) +", terms), d, ties = "breslow")
}

if (job == "coxph") {
  cat(seconds(stratified(1)), NA, "\n")
} else if (job == "expected") {
  first <- seconds(fit <- stratified(1))
  second <- seconds({
    d$eta <- fit$linear.predictors
    population <- coxph(Surv(time, status == 1) ~ offset(eta), d, ties = "breslow")
    expected <- rowsum((d$status == 1) - residuals(population), d$center)
  })
  cat(first, second, expected[1], "\n")
} else if (job == "glm") {
  time <- seconds({
    d$y <- pmin(d$time, horizon)
    d$lost <- d$status == 0 & d$time < horizon
    censoring <- coxph(model("Surv(y, lost) ~ strata(center) +", terms), d, ties = "breslow")
    d$w <- (!d$lost) * exp(d$lost - residuals(censoring))
    fit <- glm(model("y ~ 0 +", terms, "+ factor(center)"), quasipoisson, d, weights = w)
  })
  cat(time, coef(fit)[1], "\n")
} else if (job == "coxme") {
  time <- seconds({
    long <- do.call(rbind, lapply(1:2, function(k) data.frame(
      time = d$time, event = d$status == k, cause = k, center = d$center, two = k - 1,
      eta = drop(as.matrix(d[grep("^x", names(d))]) %*% coef(stratified(k))))))
    fit <- coxme(Surv(time, event) ~ offset(eta) + strata(cause) + (1 + two | center), long,
                 ties = "breslow")
  })
  cat(time, VarCorr(fit)$center[1, 1], "\n")
} else if (job == "frailtyEM") {
  d$event <- as.numeric(d$status == 1)
  time <- seconds(fit <- emfrail(model("Surv(time, event) ~", terms, "+ cluster(center)"), d))
  cat(time, exp(-fit$logtheta), "\n")
} else if (job == "success") {
  d <- d[d$survtime > 0, ]
  d$censorid <- d$censorid * (d$survtime <= horizon)
  d$survtime <- pmin(d$survtime, horizon)
  fit <- coxph(Surv(survtime, censorid) ~ age + sex + BMI, d, ties = "breslow")
  time <- seconds(for (unit in split(d, d$unit)) bk_cusum(unit, log(2), coxphmod = fit, C = horizon))
  cat(time, NA, "\n")
}
