# Writes the simulated_*.csv tables beside this file. Run it in this folder: Rscript simulate.R

set.seed(2012)

# Trees whose cells have a separable covariance, with fading correlations and unequal variances.
simulate <- function(name, trees, sizes, shift = 0, spread = 1, noise = rnorm, gaps = 0) {
  cells <- rev(expand.grid(lapply(rev(sizes), seq_len)))
  factors <- lapply(sizes, function(n) {
    toeplitz(0.6^(seq_len(n) - 1)) * tcrossprod(seq(1, 1.5, length.out = n))
  })
  errors <- matrix(noise(nrow(trees) * nrow(cells)), nrow(trees)) %*% chol(Reduce(`%x%`, factors))
  y <- 20 + spread * errors + outer(shift + 0 * errors[, 1], 1 + cells[[1]] / 4) +
    rep(0.4 * rowSums(cells), each = nrow(trees))
  tree <- rep(seq_len(nrow(trees)), each = nrow(cells))
  long <- cbind(tree, trees[tree, , drop = FALSE], cells[rep(seq_len(nrow(cells)), nrow(trees)), ],
                value = round(c(t(y)), 3))
  long <- long[runif(nrow(long)) >= gaps, ]
  write.csv(long, paste0("simulated_", name, ".csv"), row.names = FALSE, quote = FALSE)
}
sites <- function(...) data.frame(site = rep(letters[seq_along(c(...))], c(...)))

simulate("two_groups", sites(5, 16), c(ring = 2, side = 2), rep(1:0, c(5, 16)), rep(2:1, c(5, 16)))
simulate("three_groups", sites(5, 9, 16), c(ring = 4, side = 2), rep(c(0, 0.5, 1), c(5, 9, 16)),
         rep(c(2, 1.5, 1), c(5, 9, 16)))

crossed <- expand.grid(site = c("a", "b"), soil = c("clay", "loam", "sand"))[rep(1:6, c(3, 5, 4, 6, 3, 4)), ]
simulate("many_factors", crossed, c(ring = 3, side = 2, height = 2), as.integer(crossed$soil) / 2)
simulate("few_units", sites(3, 4), c(ring = 4, side = 3))
simulate("skewed", data.frame(row.names = 1:40), c(ring = 3, side = 2), noise = rexp)

sized <- cbind(sites(8, 13), dbh = round(rnorm(21, rep(c(22, 27), c(8, 13)), 4), 1))
simulate("covariate", sized, c(ring = 3, side = 2), sized$dbh / 5)
simulate("gaps", sites(9, 12), c(ring = 3, side = 2), rep(0:1, c(9, 12)), gaps = 0.15)
