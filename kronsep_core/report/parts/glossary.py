"""The technical words, explained once: for the pages' tooltips and the manual's glossary."""

from typing import NamedTuple


class GlossaryEntry(NamedTuple):
    """`pattern` finds the term's forms in any case, and is read by Python and by JavaScript."""

    name: str
    pattern: str
    meaning: str


# fmt: off
GLOSSARY = tuple(GlossaryEntry(*term) for term in (
    ("Adjusted mean", "adjusted (?:means?|to)",
     "The mean that a group would have if its units were average in a covariate, such as age. It "
     "can differ from the raw mean, and even reverse the order of two groups."),
    ("AIC and BIC", "AICc?|BIC",
     "Scores that weigh how well a model fits against how many numbers it needs. Lower is better."),
    ("ANOVA", "ANOVA|analysis of variance",
     "Analysis of variance: tests of whether means differ by more than chance would make them."),
    ("AR(1)", r"AR\(1\)|autoregressive",
     "A pattern in which correlation fades by the same share with each step between two levels."),
    ("Basal area increment", "basal[- ]area increments?",
     "The area of wood that a ring adds to the stem's cross-section."),
    ("Block", "blocks?(?= (?:to|were|are))|blocking factors?",
     "A set of units that are alike apart from their treatment, such as neighbouring plots. "
     "Treatments are compared within each block."),
    ("Bootstrap", "(?:parametric )?bootstrap(?:ped|ping)?",
     "Judging a result by repeating the analysis on many data sets drawn to resemble yours."),
    ("Box-Cox", "Box[-–]Cox",
     "Raising the values to the power that makes them look most normal. Power 0 is the logarithm."),
    ("Cambial age", "cambial ages?", "The number of a ring, counted from the pith."),
    ("Cell", "(?:missing|each|all|two|every|more) cells?",
     "One combination of the repeated factors' levels, such as 5 m deep in 1990. Each unit is "
     "measured in each cell."),
    ("Chi-square (χ²)", "χ²|chi-squared?",
     "The distribution that many test statistics follow with very many units. With few, it can "
     "give p-values that are far too small."),
    ("Chronology", "chronolog(?:y|ies)",
     "The pattern of wide and narrow years that a site's trees share: the mean of their series."),
    ("Compound symmetry", "compound symmetr(?:y|ic)",
     "All levels vary equally, and every two of them are equally correlated."),
    ("Confidence interval", "confidence intervals?|95% (?:CI|intervals?)",
     "The range of true values that fit the data. A 95% interval holds the truth in 95 of 100 "
     "studies."),
    ("Correlation", "correlations?",
     "How closely two measurements rise and fall together, from −1 to 1. At 0 they do not."),
    ("Covariance", "covariances?",
     "How much each measurement varies from unit to unit, and how the measurements vary together."),
    ("Covariate", "covariates?",
     "A number measured once for each unit, such as a tree's diameter, that the analysis allows "
     "for."),
    ("Cross-dating", "cross-?dat(?:ing|ed|es?)",
     "Matching wide and narrow rings between radii, to give each ring its true year and to find "
     "missing or false rings."),
    ("Cross-over", "cross-overs?|crosses over",
     "An interaction in which a difference changes its sign, so that its average says little."),
    ("CT number", "CT numbers?|Hounsfield units?",
     "A scanner's scale of X-ray absorption: −1000 in air and 0 in water. An equation turns it "
     "into density."),
    ("Degrees of freedom", "degrees of freedom",
     "The number of independent pieces of information behind a test. Fewer make it more cautious."),
    ("Driver", "drivers?",
     "Something measured once a year or date, such as summer rain, that may move the response."),
    ("Earlywood", "earlywood", "The light wood that grows first in each year's ring."),
    ("Effect size (η²)", "(?:partial )?η²|effect sizes?",
     "How large a difference is, apart from how sure. η² gives it as a share of the variation."),
    ("EPS", "EPS|expressed population signal",
     "How well a chronology of these trees stands for the whole stand, from 0 to 1. The usual "
     "demand is 0.85."),
    ("False ring", "false rings?",
     "A dense band inside one year's growth, often after a drought, that looks like a ring's end."),
    ("Geometric mean", "geometric means?",
     "The mean of the logarithms, turned back. It suits values that differ by ratios."),
    ("Gleichläufigkeit", "Gleichläufigkeit",
     "The share of years in which two series both widen or both narrow. Chance gives 50%."),
    ("Greenhouse-Geisser", "Greenhouse[-–]Geisser|Huynh[-–]Feldt",
     "Like Huynh-Feldt, a correction that keeps the ANOVA's p-values honest when repeated "
     "measurements are unequally correlated. Its ε is 1 where none is needed."),
    ("Growth curve", "growth curves?",
     "A line or curve fitted along depth, height or time, allowing for the repeated measurements."),
    ("Holm's adjustment", "Holm",
     "Raises p-values so that making many comparisons does not bring more false findings."),
    ("Interaction", "interact(?:ions?|s)?",
     "The effect of one factor depends on another, as when lakes cool faster with depth in the "
     "south than in the north."),
    ("Interseries correlation", "interseries correlations?",
     "How well each radius follows the mean of the others, on average. 0.5 or more is usual in a "
     "well-dated stand."),
    ("Intraclass correlation", "intraclass correlations?",
     "The share of the variation that lies between units, and not within them."),
    ("Kronecker product (⊗)", "Kronecker products?|⊗",
     "One large covariance, built by multiplying a small one for each factor."),
    ("Kurtosis", "kurtosis", "How often values lie far out, compared with normal data."),
    ("Lack of fit", "lack[- ]of[- ]fit",
     "The part of the means' pattern that a fitted line or curve misses."),
    ("Latewood", "latewood", "The dense wood that ends each year's ring."),
    ("Likelihood ratio (Λ)", "likelihood[- ]ratio|Λ",
     "How much worse a simpler model fits than a freer one. Large values speak against the "
     "simpler."),
    ("Mahalanobis distance", "Mahalanobis(?: distances?)?",
     "How far a unit lies from the rest, over all its measurements and allowing for their "
     "correlation."),
    ("Master", "master",
     "The pattern of wide and narrow years in the other radii, against which a radius is dated."),
    ("Maximum likelihood", "maximum[- ]likelihood|REML",
     "Choosing the estimates that make the data most probable. REML does so allowing for the means "
     "being estimated too."),
    ("Missing at random", "missing at random",
     "Whether a value is missing may depend on what was measured, but not on the missing value "
     "itself."),
    ("Normal", "normality|normal (?:data|distribution)|as normal",
     "Spread in the bell shape that most tests assume: even on both sides, with few values far "
     "out."),
    ("Null distribution", "null(?: distributions?| hypothesis)?",
     "What a test statistic would look like, study after study, if the tested claim were true."),
    ("Outlier", "outliers?", "A value or a unit that lies far from the rest."),
    ("p-value", "p-values?|p(?= [=<>] )",
     "How often chance alone would give a result at least this striking. Under 0.05 is commonly "
     "taken as evidence; a large one proves nothing."),
    ("Picking", "picking",
     "Choosing the largest of many differences, which is seldom near zero even by chance. An "
     "interval that allows for the picking is wider."),
    ("Pith", "pith", "The centre of the stem, where the oldest ring lies."),
    ("Pooled errors", "pool(?:ed|ing)? errors?",
     "Testing several effects against one shared estimate of chance variation."),
    ("Power", "(?:little|low|less|more|statistical|%) power|power(?= to )",
     "The chance that a test finds an effect that is really there. It grows with the units."),
    ("Q-Q plot", "Q[-–]Q(?: plots?)?",
     "The sorted values against those that normal data would give. Normal data follow the line."),
    ("Radius", "radius|radii", "One line of rings from the pith to the bark."),
    ("Raw mean", "raw (?:geometric )?means?",
     "The plain average of the measured values, with no allowance for covariates, gaps or the "
     "sizes of the groups."),
    ("Rbar", "rbar", "The mean correlation between the ring-width indices of different trees."),
    ("Reference chronology", "reference chronolog(?:y|ies)",
     "A securely dated mean of many trees, against which new samples are dated."),
    ("Repeated factor", "repeated factors?",
     "Something that changes within each unit, such as depth, height or year. Its values are its "
     "levels."),
    ("Replicate", "replicates?",
     "A repeat. Trees or lakes are independent replicates; two readings of one cell are not."),
    ("Residual", "residuals?", "What is left of a value once the fitted mean is taken off."),
    ("Response", "response", "The measured quantity that is analysed, such as density."),
    ("Response surface", "response surface",
     "A smooth mean over several numeric factors at once, in place of a free mean in each cell."),
    ("Score test", "score(?: test| statistic)",
     "A test that fits only the simpler model, and so works even with more cells than units."),
    ("Seed", "seed",
     "The number that starts a simulation's random draws. The same seed gives the same result."),
    ("Separable", "separab(?:le|ility)",
     "One pattern of correlation for each factor describes the data: depths relate alike in every "
     "year, and years alike at every depth. A few units can then estimate it."),
    ("Serial correlation", "serial correlation",
     "Units next to each other in time resemble one another, and so are not independent."),
    ("Sign test", "sign test",
     "A test of separability that gives each unit the same weight, so that units of unequal spread "
     "cannot sway it."),
    ("Simple effect", "simple effects?", "The effect of one factor at one level of another."),
    ("Skewness", "skew(?:ness|ed)", "How lopsided the values are: a longer tail on one side."),
    ("Sphericity", "sphericity",
     "All differences between levels vary equally, as the uncorrected ANOVA assumes."),
    ("Standard deviation", "standard deviations?", "The typical distance of values from the mean."),
    ("Standard error", "standard errors?",
     "How much an estimate would typically change if the study were repeated."),
    ("Toeplitz", "Toeplitz",
     "A pattern in which correlation depends only on how many steps lie between two levels."),
    ("Unit", "(?<=[0-9] )units|(?:few|many|more|between|each|independent) units?",
     "What is measured many times and is independent of the others: a tree, a lake, a person."),
    ("Unstructured", "unstructured",
     "With no pattern assumed: every variance and every correlation is free."),
    ("Welch's test", "Welch(?:[-–]James)?",
     "A form of the ANOVA that stays honest when groups differ in size and in spread."),
))
# fmt: on


def as_markdown() -> str:
    """The glossary as a table."""
    rows = (f"| {term.name} | {term.meaning} |\n" for term in GLOSSARY)
    return "| Word | Meaning |\n|---|---|\n" + "".join(rows)
