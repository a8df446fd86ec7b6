# R's density estimators: Rscript peers.R PEER IN OUT.
# IN has three lines a sample: its bounds, its values, and the points at which to evaluate it.
# OUT gets one line a sample: the seconds taken, then the density at those points.
arguments <- commandArgs(TRUE)
suppressMessages(library(arguments[1], character.only = TRUE))

peers <- list(
  mclust = function(x, bounds, at) predict(densityMclust(x, plot = FALSE, verbose = FALSE), at),
  logspline = function(x, bounds, at) {
    given <- list(lbound = bounds[1], ubound = bounds[2])[is.finite(bounds)]
    capture.output(fit <- suppressWarnings(do.call(logspline, c(list(x), given))))
    if (inherits(fit, "oldlogspline")) doldlogspline(at, fit) else dlogspline(at, fit)
  },
  mgcv = function(x, bounds, at) {
    ends <- range(x) + c(-0.1, 0.1) * diff(range(x))
    ends <- ifelse(is.finite(bounds), bounds, ends)
    bins <- hist(x, seq(ends[1], ends[2], length.out = 201), plot = FALSE)
    table <- data.frame(count = bins$counts, centre = bins$mids)
    fit <- suppressWarnings(gam(count ~ s(centre, bs = "ps", k = 30), poisson, table, method = "REML"))
    densities <- exp(predict(fit, data.frame(centre = at))) / length(x) / diff(bins$breaks[1:2])
    densities * (at >= ends[1] & at <= ends[2])
  }
)

rows <- lapply(strsplit(readLines(arguments[2]), " "), as.numeric)
results <- sapply(seq(1, length(rows), 3), function(k) {
  start <- proc.time()[["elapsed"]]
  densities <- tryCatch(
    peers[[arguments[1]]](rows[[k + 1]], rows[[k]], rows[[k + 2]]),
    error = function(failure) rep(NaN, length(rows[[k + 2]]))
  )
  paste(c(proc.time()[["elapsed"]] - start, densities), collapse = " ")
})
writeLines(results, arguments[3])
