# Times one covariance structure's maximum likelihood fit by mmrm and by nlme.
#   Rscript fit.R TABLE.csv unstructured|ar1
# Prints a line for each package: its name and version, the seconds, and the log-likelihood.

arguments <- commandArgs(trailingOnly = TRUE)
rows <- na.omit(read.csv(arguments[1]))
rows$unit <- factor(rows$unit)
rows$step <- as.integer(factor(rows$year))
rows$year <- factor(rows$year)

fits <- list(
  unstructured = list(
    mmrm = function() mmrm::mmrm(value ~ year + us(year | unit), rows, reml = FALSE),
    nlme = function() {
      nlme::gls(value ~ year, rows, nlme::corSymm(form = ~ step | unit),
                nlme::varIdent(form = ~ 1 | year), method = "ML")
    }
  ),
  ar1 = list(
    mmrm = function() mmrm::mmrm(value ~ year + ar1(year | unit), rows, reml = FALSE),
    nlme = function() nlme::gls(value ~ year, rows, nlme::corAR1(form = ~ step | unit), method = "ML")
  )
)[[arguments[2]]]

for (package in names(fits)) {
  if (!suppressMessages(requireNamespace(package, quietly = TRUE))) next
  fit <- fits[[package]]()  # the first call also loads code
  seconds <- min(replicate(2, sum(system.time(fits[[package]]())[c("user.self", "sys.self")])))
  cat(package, format(packageVersion(package)), seconds, sprintf("%.6f", logLik(fit)), "\n")
}
