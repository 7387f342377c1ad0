# Writes designs.csv and values.csv, which the tests compare Kronsep with. Run it in this folder:
#
#     apt-get install r-base-core r-cran-car r-cran-emmeans r-cran-nlme r-cran-nortest \
#         r-cran-openmx r-cran-psych
#     Rscript values.R
#
# Each topic says where its values come from. "formula" is arithmetic written out in this script,
# from the paper named: it checks Kronsep's code, but not its reading of that paper.

options(contrasts = c("contr.sum", "contr.poly"), warn = 1)
suppressMessages(library(OpenMx))
mxOption(key = "Number of Threads", value = 1)

designs <- read.csv(text = "
design,file,between,covariates,within
lakes,../../../assets/examples/swedish_lakes.csv,region,,depth_m year
dental,../../../assets/examples/dental.csv,Sex,,age
spruce,spruce_reconstructed.csv,,,ring direction height
two_groups,simulated_two_groups.csv,site,,ring side
three_groups,simulated_three_groups.csv,site,,ring side
many_factors,simulated_many_factors.csv,site soil,,ring side height
few_units,simulated_few_units.csv,site,,ring side
skewed,simulated_skewed.csv,,,ring side
covariate,simulated_covariate.csv,site,dbh,ring side
gaps,simulated_gaps.csv,site,,ring side")

# The unit is a table's first column and the response its last. Y has one row a unit, and one column
# a cell with the last factor fastest. Covariates are centred.
open_design <- function(row) {
  long <- read.csv(row$file)
  d <- lapply(row[c("between", "covariates", "within")], function(x) strsplit(x, " ")[[1]])
  unit <- factor(long[[1]], unique(long[[1]]))
  for (name in c(d$between, d$within)) long[[name]] <- factor(long[[name]])
  d$long <- cbind(long, unit, y = long[[ncol(long)]])
  d$levels <- lapply(long[d$within], levels)
  d$cells <- rev(expand.grid(rev(d$levels)))
  d$Y <- tapply(d$long$y, list(unit, interaction(long[d$within], lex.order = TRUE)), identity)
  d$units <- long[!duplicated(unit), c(d$between, d$covariates), drop = FALSE]
  for (name in d$covariates) d$units[[name]] <- d$units[[name]] - mean(d$units[[name]])
  d$terms <- c("1", if (length(d$between)) paste(d$between, collapse = "*"), d$covariates)
  d$X <- model.matrix(reformulate(d$terms), d$units)
  if (!anyNA(d$Y)) d$lm <- lm(reformulate(d$terms, "Y"), cbind(d$units, Y = I(d$Y)))
  d
}

found <- list()
# `values` is a matrix with named rows and columns.
keep <- function(topic, source, values) {
  cells <- na.omit(as.data.frame.table(as.matrix(values), stringsAsFactors = FALSE))
  found[[length(found) + 1]] <<- data.frame(
    design, topic, source, row = cells[[1]], column = cells[[2]], value = signif(cells[[3]], 11)
  )
}
one_row <- function(name, ...) matrix(c(...), 1, dimnames = list(name, names(c(...))))

anova_values <- function(d) {
  model <- car::Anova(d$lm, idata = d$cells, type = 3,
                      idesign = reformulate(paste(d$within, collapse = "*")))
  s <- suppressWarnings(summary(model, multivariate = FALSE))
  put <- function(table, columns) {
    table <- unclass(table)[rownames(table) != "(Intercept)", , drop = FALSE]
    colnames(table) <- columns
    if (nrow(table)) keep("anova", "car", table)
  }
  put(s$univariate.tests, c("ss", "df", "error_ss", "error_df", "F", "p"))
  if (any(lengths(d$levels) > 2)) {
    put(s$pval.adjustments, c("gg_eps", "gg_p", "hf_eps", "hf_p"))
    # R takes the second-order term of Mauchly's p-value differently, which shows with few units.
    if (model$error.df < 10) s$sphericity.tests[, 2] <- NA
    put(s$sphericity.tests, c("mauchly_w", "mauchly_p"))
  }
  for (term in setdiff(model$terms[!model$singular], "(Intercept)")) {
    roots <- Re(eigen(solve(model$SSPE[[term]], model$SSP[[term]]))$values)
    x <- car:::Pillai(roots, model$df[[match(term, model$terms)]], model$error.df)
    keep("anova", "car", one_row(term, pillai = x[1], pillai_F = x[2], pillai_df1 = x[3],
                                 pillai_df2 = x[4], pillai_p = pf(x[2], x[3], x[4], lower = FALSE)))
  }
}

# Means of the first grouping factor by the first repeated one, and the differences along each.
means_values <- function(d) {
  names <- c(head(d$between, 1), d$within[1])
  grid <- emmeans::ref_grid(d$lm, mult.levs = rev(d$levels), data = d$units)
  means <- suppressMessages(emmeans::emmeans(grid, names))
  put <- function(topic, table, labels, columns) {
    values <- as.matrix(table[setdiff(names(table), c(names, "contrast"))])
    dimnames(values) <- list(do.call(paste, c(table[labels], sep = "; ")), columns)
    keep(topic, "emmeans", values)
  }
  put("means", as.data.frame(means), names, c("mean", "se", "df", "lower", "upper"))
  for (name in names) {
    by <- setdiff(names, name)
    pairs <- emmeans::contrast(means, "revpairwise", by = if (length(by)) by, adjust = "none")
    table <- as.data.frame(summary(pairs, infer = TRUE))
    table$contrast <- gsub(name, "", table$contrast)
    table$holm <- p.adjust(table$p.value, "holm")
    put(paste("pairwise", name), table, c(by, "contrast"),
        c("difference", "se", "df", "lower", "upper", "t", "p", "holm_p"))
  }
}

normality_values <- function(d) {
  r <- residuals(d$lm)
  n <- nrow(r)
  p <- ncol(r)
  shapiro <- apply(r, 2, shapiro.test)
  keep("cells", "stats", matrix(sapply(shapiro, `[[`, "p.value"), dimnames = list(1:p, "p")))
  put <- function(name, source, statistic, p) {
    keep("normality", source, one_row(name, statistic = statistic, pvalue_asymptotic = p))
  }

  # Royston (1983, 1992), on R's Shapiro-Wilk W, or nortest's Shapiro-Francia W for heavy tails.
  w <- apply(r, 2, function(x) {
    (if (mean(x^4) / mean(x^2)^2 > 3) nortest::sf.test(x) else shapiro.test(x))$statistic
  })
  poly <- function(x, ...) sum(c(...) * x^(seq_along(c(...)) - 1))
  z <- if (n <= 11) {
    (-log(poly(n, -2.273, 0.459) - log(1 - w)) - poly(n, 0.544, -0.39978, 0.025054, -0.0006714)) /
      exp(poly(n, 1.3822, -0.77857, 0.062767, -0.0020322))
  } else {
    (log(1 - w) - poly(log(n), -1.5861, -0.31082, -0.083751, 0.0038915)) /
      exp(poly(log(n), -0.4803, -0.082676, 0.0030302))
  }
  rho <- cor(r)[upper.tri(diag(p))]
  alike <- rho^5 * (1 - 0.715 * (1 - rho)^0.715 / poly(log(n), 0.21364, 0, 0.015124, -0.0018034))
  df <- p / (1 + (p - 1) * mean(alike))
  h <- df * mean(qnorm(pnorm(-z) / 2)^2)
  put("royston", "formula", h, pchisq(h, df, lower = FALSE))
  if (d$lm$df.residual <= p) return()

  # psych divides S by n - 1 and Kronsep by n, so psych's values are rescaled.
  m <- psych::mardia(r, plot = FALSE)
  skewness <- m$small.skew * (n / (n - 1))^3
  kurtosis <- (m$b2p * (n / (n - 1))^2 - p * (p + 2)) / sqrt(8 * p * (p + 2) / n)
  put("mardia_skewness", "psych", skewness, pchisq(skewness, choose(p + 2, 3), lower = FALSE))
  put("mardia_kurtosis", "psych", kurtosis, 2 * pnorm(-abs(kurtosis)))

  # Henze and Zirkler (1990).
  white <- r %*% solve(chol(crossprod(r) / n))
  b <- (n * (2 * p + 1) / 4)^(1 / (p + 4)) / sqrt(2)
  a <- 1 + 2 * b^2
  v <- (1 + b^2) * (1 + 3 * b^2)
  hz <- sum(exp(-b^2 / 2 * as.matrix(dist(white))^2)) / n + n * a^(-p / 2) -
    2 * (1 + b^2)^(-p / 2) * sum(exp(-b^2 * rowSums(white^2) / (2 * (1 + b^2))))
  mu <- 1 - a^(-p / 2) * (1 + p * b^2 / a + p * (p + 2) * b^4 / (2 * a^2))
  s2 <- 2 * (1 + 4 * b^2)^(-p / 2) +
    2 * a^-p * (1 + 2 * p * b^4 / a^2 + 3 * p * (p + 2) * b^8 / (4 * a^4)) -
    4 * v^(-p / 2) * (1 + 3 * p * b^4 / (2 * v) + p * (p + 2) * b^8 / (2 * v^2))
  put("henze_zirkler", "formula", hz,
      plnorm(hz, log(mu^2 / sqrt(s2 + mu^2)), sqrt(log(1 + s2 / mu^2)), lower = FALSE))
}

# OpenMx maximises the likelihood of the seen cells with a general optimiser, and no flip-flop.
# Each unit's mean is x B Z', for its row x of the design. The first factor can be AR(1).
separable_fit <- function(d, ar1 = FALSE, Z = diag(ncol(d$Y))) {
  size <- sd(d$Y - rep(colMeans(d$Y, na.rm = TRUE), each = nrow(d$Y)), na.rm = TRUE)
  data <- data.frame(y = unname(d$Y) / size, x = unname(cbind(d$X, 0)))
  names(data) <- sub(".", "", names(data), fixed = TRUE)
  ys <- head(names(data), ncol(d$Y))
  filled <- sapply(data[ys], function(y) replace(y, is.na(y), mean(y, na.rm = TRUE)))
  us <- paste0("U", seq_along(d$levels))
  factors <- Map(function(u, n) {
    if (ar1 && u == "U1") {
      lag <- unname(as.matrix(dist(as.numeric(d$levels[[1]]))))
      return(list(mxMatrix("Full", n, n, TRUE, 0.1, "rho", 0.001, 0.99, name = "R"),
                  mxMatrix("Full", n, n, FALSE, lag / min(lag[lag > 0]), name = "lag"),
                  mxAlgebraFromString("R^lag", name = u)))
    }
    free <- c(FALSE, rep(TRUE, n * (n + 1) / 2 - 1))
    list(mxMatrix("Lower", n, n, free, vech(diag(n)), name = paste0("L", u)),
         mxAlgebraFromString(sprintf("L%s %%*%% t(L%s)", u, u), name = u))
  }, us, lengths(d$levels))
  model <- mxModel(
    "separable", unlist(unname(factors)), mxData(data, "raw"), mxFitFunctionML(),
    mxMatrix("Full", 1, 1, TRUE, 0, name = "logscale"),
    mxMatrix("Full", ncol(d$X), ncol(Z), TRUE, t(qr.solve(Z, t(qr.solve(d$X, filled)))), name = "B"),
    mxMatrix("Full", 1, ncol(d$X), labels = paste0("data.x", seq_len(ncol(d$X))), name = "X"),
    mxMatrix("Full", nrow(Z), ncol(Z), FALSE, Z, name = "Z"),
    mxAlgebra(X %*% B %*% t(Z), name = "mu"),
    mxAlgebraFromString(paste(c("exp(logscale)", us), collapse = " %x% "), name = "sigma"),
    mxExpectationNormal("sigma", "mu", ys),
    mxComputeSequence(list(mxComputeGradientDescent(engine = "SLSQP", tolerance = 1e-15)))
  )
  for (again in 1:2) model <- mxRun(model, silent = TRUE, suppressWarnings = TRUE)
  list(
    loglik = -model$output$fit / 2 - sum(!is.na(d$Y)) * log(size),
    scale = exp(c(model$logscale$values)) * size^2,
    factors = setNames(lapply(us, mxEvalByName, model, compute = TRUE), d$within),
    n_parameters = length(coef(model))
  )
}

keep_fit <- function(topic, d, fit) {
  keep(topic, "OpenMx", one_row("fit", loglik = fit$loglik, scale = fit$scale,
                                n_parameters = fit$n_parameters))
  for (name in d$within) {
    u <- fit$factors[[name]]
    pairs <- outer(d$levels[[name]], d$levels[[name]], paste, sep = "; ")[upper.tri(u, TRUE)]
    keep(topic, "OpenMx", matrix(u[upper.tri(u, TRUE)], dimnames = list(pairs, name))[-1, , drop = FALSE])
  }
}

# The likelihood ratio, or Rao's score where cells outnumber the degrees of freedom, at OpenMx's fit.
separability_values <- function(d, fit) {
  n <- nrow(d$Y)
  p <- ncol(d$Y)
  s <- crossprod(residuals(d$lm)) / n
  gap <- solve(fit$scale * Reduce(`%x%`, fit$factors), s) - diag(p)
  saturated <- -n / 2 * (p * log(2 * pi) + c(determinant(s)$modulus) + p)
  statistic <- if (d$lm$df.residual >= p) 2 * (saturated - fit$loglik) else n / 2 * sum(gap * t(gap))
  df <- p * (p + 1) / 2 + p * ncol(d$X) - fit$n_parameters
  keep("separability", "formula", one_row("test", statistic = statistic, df = df))
}

# Straight lines in the repeated factors, by OpenMx; with one factor, each structure by nlme.
growth_values <- function(d) {
  lines <- lapply(d$levels, function(x) cbind(1, c(scale(as.numeric(x)))))
  keep_fit("growth", d, separable_fit(d, Z = Reduce(`%x%`, lines)))
  if (length(d$within) > 1) return()
  long <- transform(d$long, group = d$long[[d$between]], at = d$long[[d$within]])
  long <- transform(long, x = as.numeric(as.character(at)), step = as.integer(at))
  structures <- list(
    unstructured = list(nlme::corSymm(form = ~ step | unit), nlme::varIdent(form = ~ 1 | at)),
    diagonal = list(NULL, nlme::varIdent(form = ~ 1 | at)),
    cs = list(nlme::corCompSymm(form = ~ step | unit), NULL),
    ar1 = list(nlme::corAR1(form = ~ step | unit), NULL),
    toeplitz = list(nlme::corARMA(form = ~ step | unit, p = nlevels(long$at) - 1), NULL)
  )
  for (name in names(structures)) {
    fit <- nlme::gls(y ~ 0 + group + group:x, long, structures[[name]][[1]], structures[[name]][[2]],
                     method = "ML")
    beta <- matrix(coef(fit), ncol = 2, dimnames = list(levels(long$group), c("intercept", d$within)))
    keep(paste("lines", name), "nlme", beta)
    keep(paste("lines", name), "nlme", one_row("fit", loglik = c(logLik(fit)), aic = AIC(fit)))
  }
}

welch_values <- function(d) {
  groups <- interaction(d$units[d$between], lex.order = TRUE)
  n <- c(table(groups))
  basis <- function(sizes, chosen) {
    parts <- Map(function(m, is) if (is) contr.poly(m) else matrix(m^-0.5, m), sizes, chosen)
    Reduce(`%x%`, parts)
  }
  terms <- expand.grid(rep(list(c(FALSE, TRUE)), length(c(d$between, d$within))))[-1, ]
  for (chosen in asplit(terms, 1)) {
    effect <- paste(c(d$between, d$within)[chosen], collapse = ":")
    between <- basis(sapply(d$units[d$between], nlevels), head(chosen, length(d$between)))
    z <- split.data.frame(d$Y %*% basis(lengths(d$levels), tail(chosen, length(d$within))), groups)
    q <- ncol(z[[1]])
    if (q == 1 && length(z) == 2) {
      # One contrast in two groups is Welch's t test. Negating a group tests the mean of the two.
      test <- t.test(z[[1]], -sign(prod(between)) * z[[2]])
      keep("welch", "stats", one_row(effect, welch_F = unname(test$statistic^2), welch_df = 1,
                                     welch_error_df = unname(test$parameter), welch_p = test$p.value))
      next
    }
    # Brunner, Dette and Munk (1997), with unbiased estimates of a group's squared traces for q > 1.
    P <- tcrossprod(between)
    E <- lapply(z, cov)
    traces <- sapply(E, function(e) sum(diag(e)))
    squared <- tcrossprod(traces)
    products <- sapply(E, function(e) sapply(E, function(f) sum(e * f)))
    if (q > 1) {
      k <- (n - 1) / ((n - 2) * (n + 1))
      diag(squared) <- k * (n * traces^2 - 2 * diag(products))
      diag(products) <- k * ((n - 1) * diag(products) - traces^2)
    }
    weights <- diag(P) / n
    f <- sum((P %*% do.call(rbind, lapply(z, colMeans)))^2) / sum(weights * traces)
    a2 <- c(weights %*% squared %*% weights)
    df1 <- min(a2 / sum(P^2 * products / tcrossprod(n)), q * ncol(between))
    df2 <- min(a2 / sum(weights^2 * diag(products) / (n - 1)), q * sum(n - 1))
    keep("welch", "formula", one_row(effect, welch_F = f, welch_df = df1, welch_error_df = df2,
                                     welch_p = pf(f, df1, df2, lower = FALSE)))
  }
}

# Welch's t test of each pair of groups, at each level of the first repeated factor.
welch_pairs <- function(d) {
  for (level in d$levels[[1]]) {
    y <- split(rowMeans(d$Y[, d$cells[[1]] == level, drop = FALSE]), d$units[[d$between]])
    for (pair in combn(names(y), 2, rev, simplify = FALSE)) {
      test <- lapply(t.test(y[[pair[1]]], y[[pair[2]]]), unname)
      keep("welch_pairs", "stats", one_row(
        sprintf("%s; %s - %s", level, pair[1], pair[2]), se = test$stderr, df = test$parameter,
        lower = test$conf.int[1], upper = test$conf.int[2], p = test$p.value
      ))
    }
  }
}

for (design in designs$design) {
  message(design)
  d <- open_design(designs[designs$design == design, ])
  fit <- separable_fit(d)
  keep_fit("fit", d, fit)
  if (length(d$levels[[1]]) > 2) keep_fit("fit ar1", d, separable_fit(d, ar1 = TRUE))
  if (anyNA(d$Y)) next
  if (length(d$within) > 1) separability_values(d, fit)
  if (design %in% c("lakes", "dental", "covariate")) growth_values(d)
  if (length(d$between) && !length(d$covariates)) welch_values(d)
  if (length(d$between) == 1 && !length(d$covariates)) welch_pairs(d)
  anova_values(d)
  means_values(d)
  normality_values(d)
}

packages <- c("car", "emmeans", "nlme", "nortest", "OpenMx", "psych")
versions <- paste(packages, sapply(packages, function(p) format(packageVersion(p))))
writeLines(paste(c(paste("R", getRversion()), versions), collapse = ", "), "versions.txt")
write.csv(designs, "designs.csv", row.names = FALSE, quote = FALSE)
write.csv(do.call(rbind, found), "values.csv", row.names = FALSE, quote = FALSE)
