from .data.measures import RepeatedMeasures as RepeatedMeasures
from .errors import KronsepError as KronsepError
from .examples import example_data as example_data
from .stats.anova.table import rm_anova as rm_anova
from .stats.fitting.explicit import explicit_estimates as explicit_estimates
from .stats.fitting.fit import fit_separable as fit_separable
from .stats.growth.curve import fit_growth_curve as fit_growth_curve
from .stats.inference.compare import covariance_test as covariance_test
from .stats.normality.check import normality_test as normality_test
from .stats.normality.transformation import transform as transform
from .stats.questions.relation import relation_test as relation_test
from .stats.questions.years import time_test as time_test
from .stats.separability.check import null_distribution as null_distribution
from .stats.separability.check import separability_test as separability_test
from .stats.separability.groupings import grouping_tests as grouping_tests
from .stats.separability.groupings import slice_tests as slice_tests
from .stats.separability.homogeneity import equal_covariance_test as equal_covariance_test
from .stats.separability.ranking import rank_covariances as rank_covariances
from .studies.anova import anova_study as anova_study
from .studies.estimators import estimator_study as estimator_study
from .studies.separability import separability_study as separability_study
from .table.reading.tables import read_table as read_table
from .wood.dating.chronology import chronology as chronology
from .wood.dating.crossdate import crossdate as crossdate
from .wood.detect.rings import find_rings as find_rings
from .wood.formats.widths.reading import read_ring_widths as read_ring_widths

__version__: str
