# Median seconds for a P-spline density with bands: Rscript mgcv.R FILE, one value a line.
suppressMessages(library(mgcv))
x <- scan(commandArgs(TRUE)[1], quiet = TRUE)
fit <- function() {
  margin <- 0.1 * diff(range(x))
  bins <- hist(x, seq(min(x) - margin, max(x) + margin, length.out = 201), plot = FALSE)
  table <- data.frame(count = bins$counts, centre = bins$mids)
  model <- gam(count ~ s(centre, bs = "ps", k = 32, m = c(2, 3)), poisson, table, method = "REML")
  predict(model, table, se.fit = TRUE)
}
invisible(fit())
cat(median(replicate(21, system.time(fit(), gcFirst = FALSE)[["elapsed"]])))
