"""The one list of references. The report takes those that it cites; the docs list them all."""

from collections.abc import Iterable

from kronsep_core.examples import CREDITS
from kronsep_core.text import Cited

REFERENCES = {
    "besag1991": "Besag J, Clifford P (1991). Sequential Monte Carlo p-values. Biometrika 78: "
    "301–304.",
    "box1964": "Box GEP, Cox DR (1964). An analysis of transformations. Journal of the Royal "
    "Statistical Society B 26: 211–252.",
    "brunner1997": "Brunner E, Dette H, Munk A (1997). Box-type approximations in nonparametric "
    "factorial designs. Journal of the American Statistical Association 92: 1494–1502.",
    "bunn2008": "Bunn AG (2008). A dendrochronology program library in R (dplR). Dendrochronologia "
    "26: 115–124.",
    "cook1981": "Cook ER, Peters K (1981). The smoothing spline: a new approach to standardizing "
    "forest interior tree-ring width series for dendroclimatic studies. Tree-Ring Bulletin 41: "
    "45–53.",
    "dempster1977": "Dempster AP, Laird NM, Rubin DB (1977). Maximum likelihood from incomplete "
    "data via the EM algorithm. Journal of the Royal Statistical Society B 39: 1–38.",
    "derksen2022": "Derksen H, Makam V, Walter M (2022). Maximum likelihood estimation for tensor "
    "normal models via castling transforms. Forum of Mathematics, Sigma 10: e50.",
    "godfrey1978": "Godfrey LG (1978). Testing against general autoregressive and moving average "
    "error models when the regressors include lagged dependent variables. Econometrica 46: "
    "1293–1301.",
    "gottfridsson2011": "Gottfridsson (2011). Master's thesis on likelihood ratio tests of "
    "separable and double separable covariance structures.",
    "greenhouse1959": "Greenhouse SW, Geisser S (1959). On methods in the analysis of profile "
    "data. Psychometrika 24: 95–112.",
    "henze1990": "Henze N, Zirkler B (1990). A class of invariant consistent tests for "
    "multivariate normality. Communications in Statistics: Theory and Methods 19: 3595–3617.",
    "hill1975": "Hill BM (1975). A simple general approach to inference about the tail of a "
    "distribution. The Annals of Statistics 3: 1163–1174.",
    "holm1979": "Holm S (1979). A simple sequentially rejective multiple test procedure. "
    "Scandinavian Journal of Statistics 6: 65–70.",
    "holmes1983": "Holmes RL (1983). Computer-assisted quality control in tree-ring dating and "
    "measurement. Tree-Ring Bulletin 43: 69–78.",
    "klein2021": "Klein D (2021). Estimation and testing in multivariate linear models. Lectures, "
    "Będlewo.",
    "kruskal1952": "Kruskal WH, Wallis WA (1952). Use of ranks in one-criterion variance analysis. "
    "Journal of the American Statistical Association 47: 583–621.",
    "lindgren1991": "Lindgren LO (1991). Medical CAT-scanning: X-ray absorption coefficients, "
    "CT-numbers and their relation to wood density. Wood Science and Technology 25: 341–349.",
    "manceur2012": "Manceur MA (2012). Separable variance-covariance structure: estimation, "
    "testing and environmental application. PhD thesis, McGill University.",
    "mardia1970": "Mardia KV (1970). Measures of multivariate skewness and kurtosis with "
    "applications. Biometrika 57: 519–530.",
    "potthoff1964": "Potthoff RF, Roy SN (1964). A generalized multivariate analysis of variance "
    "model useful especially for growth curve problems. Biometrika 51: 313–326.",
    "royston1992": "Royston P (1992). Approximating the Shapiro-Wilk W-test for non-normality. "
    "Statistics and Computing 2: 117–119.",
    "snedecor1989": "Snedecor GW, Cochran WG (1989). Statistical Methods, 8th edition. Iowa State "
    "University Press.",
    "tyler1987": "Tyler DE (1987). A distribution-free M-estimator of multivariate scatter. The "
    "Annals of Statistics 15: 234–251.",
    "varadhan2008": "Varadhan R, Roland C (2008). Simple and globally convergent methods for "
    "accelerating the convergence of any EM algorithm. Scandinavian Journal of Statistics 35: "
    "335–353.",
    "wigley1984": "Wigley TML, Briffa KR, Jones PD (1984). On the average value of correlated time "
    "series, with applications in dendroclimatology and hydrometeorology. Journal of Climate and "
    "Applied Meteorology 23: 201–213.",
    "wilson1931": "Wilson EB, Hilferty MM (1931). The distribution of chi-square. Proceedings of "
    "the National Academy of Sciences 17: 684–688.",
}


def cited_in(sentences: Iterable[str]) -> list[str]:
    """The works that `sentences` carry. An example's credit loses them in a project file."""
    credits: dict[str, Cited] = {credit: credit for credit in CREDITS}
    known = (credits.get(text, text) for text in sentences)
    return sorted(
        {REFERENCES[key] for text in known if isinstance(text, Cited) for key in text.works}
    )
