# Regenerates the stored values in this folder:  Rscript tests/r/make.R [SHARED_FOLDER]
# Needs survival, MASS and jsonlite. cohort.csv is simulated here.
library(survival)
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
shared <- c(commandArgs(TRUE), file.path(here, "../../../shared"))[1]
set.seed(20261220)

n <- 120
d <- data.frame(center = sample(1:4, n, TRUE), x = round(rnorm(n), 2), g = rbinom(n, 1, 0.4),
                weight = round(runif(n, 0.5, 2), 2), offset = round(rnorm(n, 0, 0.3), 2))
d$time <- pmin(ceiling(8 * rexp(n, exp(0.6 * d$x - 0.5 * d$g))), 20)
d$start <- floor(d$time * runif(n) * rbinom(n, 1, 0.6))
d$status <- rbinom(n, 1, 0.75)
d$teaching <- d$center %% 2
write.csv(d, file.path(here, "cohort.csv"), row.names = FALSE)

tight <- coxph.control(eps = 1e-13, toler.chol = 1e-15, iter.max = 50)
out <- list(survival = as.character(packageVersion("survival")))
for (ties in c("breslow", "efron")) for (late in c(FALSE, TRUE)) for (weighted in c(FALSE, TRUE)) {
  y <- if (late) Surv(d$start, d$time, d$status) else Surv(d$time, d$status)
  w <- if (weighted) d$weight else rep(1, n)
  fit <- coxph(y ~ x + g + offset(offset) + strata(center), d, weights = w, ties = ties,
               robust = FALSE, control = tight)
  out$cox[[paste(ties, late, weighted)]] <- list(
    beta = unname(coef(fit)), covariance = fit$var, loglik = fit$loglik[2],
    martingale = unname(residuals(fit) * w), score = unname(residuals(fit, "score", weighted = TRUE)))
}

first <- coxph(Surv(start, time, status) ~ x + g + strata(center), d, ties = "breslow", control = tight)
d$eta <- drop(as.matrix(d[c("x", "g")]) %*% coef(first))
second <- coxph(Surv(start, time, status) ~ teaching + offset(eta), d, ties = "breslow", control = tight)
out$stage2 <- list(beta = unname(coef(second)),
                   expected = as.vector(tapply(d$status - residuals(second), d$center, sum)))

for (late in c(FALSE, TRUE)) {
  y <- if (late) Surv(d$start, d$time, d$status) else Surv(d$time, d$status)
  fit <- coxph(y ~ x + g + strata(center), d, ties = "breslow", control = tight)
  hazards <- cox.zph(fit, terms = FALSE)$table
  out$diagnostics[[paste(late)]] <- list(
    concordance = concordance(fit)$concordance, statistic = unname(hazards[, "chisq"]),
    p_value = unname(hazards[, "p"]))
}

# Row i enters 7i days (modulo 40) after 1 January 2023, and the period is 15 to 31 January.
entry <- (7 * seq_len(n)) %% 40
days <- survSplit(Surv(time, status) ~ ., cbind(d[c("center", "x", "g", "offset", "time", "status")], entry),
                  cut = 1:20, start = "before")
days <- days[(days$entry + days$time) %in% 14:30, ]
against <- function(fit, rows) {
  rows$eta <- drop(as.matrix(rows[names(coef(fit))]) %*% coef(fit)) + rows$held
  everybody <- coxph(Surv(before, time, status) ~ offset(eta), rows, ties = "breslow")
  list(beta = unname(coef(fit)), observed = as.vector(tapply(rows$status, rows$center, sum)),
       expected = as.vector(tapply(rows$status - residuals(everybody), rows$center, sum)),
       person_time = as.vector(tapply(rows$time - rows$before, rows$center, sum)))
}
out$period <- against(coxph(Surv(before, time, status) ~ x + g + strata(center), days, ties = "breslow",
                            control = tight), cbind(days, held = 0))
whole <- cbind(d, before = 0)
out$offset <- against(coxph(Surv(time, status) ~ x + offset(offset) + strata(center), d, ties = "breslow",
                            control = tight), cbind(whole, held = d$offset))
out$pooled <- against(coxph(Surv(time, status) ~ x + g, d, ties = "breslow", control = tight),
                      cbind(whole, held = 0))

z <- round(c(rnorm(180, 0.2, 1.3), rnorm(20, 5)), 3)
huber <- MASS::rlm(z ~ 1, acc = 1e-13, maxit = 500)
out$huber <- list(z = z, location = unname(coef(huber)), scale = huber$s)

visits <- read.csv(file.path(shared, "data/pbcseq.csv"))
patients <- visits[!duplicated(visits$id), c("id", "futime", "status", "age")]
# A patient who dies on a day is not at risk of transplant on it.
patients$futime <- patients$futime - 0.5 * (patients$status == 2)
long <- tmerge(patients, patients, id = id, transplant = event(futime, status == 1))
long <- tmerge(long, visits, id = id, bili = tdc(day, bili), albumin = tdc(day, albumin))
fit <- coxph(Surv(tstart, tstop, transplant) ~ log(bili) + albumin + age, long, ties = "breslow", control = tight)
out$pbcseq <- list(estimate = unname(coef(fit)), se = sqrt(diag(fit$var)))

jsonlite::write_json(out, file.path(here, "values.json"), digits = 13, auto_unbox = TRUE)
