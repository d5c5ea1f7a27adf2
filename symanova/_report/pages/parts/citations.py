"""A methods paragraph, with references, that a user can paste into a paper."""

from symanova import __version__
from symanova._report.document import Bullets, Document

_REFERENCES = {
    "Ananda, 1995": "Ananda, M. M. A. (1995). Generalized F-tests for unbalanced nested designs under "
    "heteroscedasticity. Annals of the Institute of Statistical Mathematics 47, 731-742.",
    "Greenhouse and Geisser, 1959": "Greenhouse, S. W. and Geisser, S. (1959). On methods in the analysis of "
    "profile data. Psychometrika 24, 95-112.",
    "Johansen, 1980": "Johansen, S. (1980). The Welch-James approximation to the distribution of the residual sum of "
    "squares in a weighted linear regression. Biometrika 67, 85-92.",
    "Kenward and Roger, 1997": "Kenward, M. G. and Roger, J. H. (1997). Small sample inference for fixed effects from "
    "restricted maximum likelihood. Biometrics 53, 983-997.",
    "Krishnamoorthy et al., 2007": "Krishnamoorthy, K., Lu, F. and Mathew, T. (2007). A parametric bootstrap approach "
    "for ANOVA with unequal variances: fixed and random models. Computational Statistics & Data Analysis "
    "51, 5731-5742.",
    "Lin and Lee, 2003": "Lin, S.-H. and Lee, J. C. (2003). Exact tests in simple growth curve models and one-way "
    "ANOVA with equicorrelation error structure. Journal of Multivariate Analysis 84, 351-368.",
    "Moschopoulos and Davidson, 1985": "Moschopoulos, P. G. and Davidson, M. L. (1985). Hypothesis testing in ANOVA "
    "under multinomial sampling. Sankhyā B 47.",
    "Satterthwaite, 1946": "Satterthwaite, F. E. (1946). An approximate distribution of estimates of variance "
    "components. Biometrics Bulletin 2, 110-114.",
    "Searle, 1971": "Searle, S. R. (1971). Hypotheses tested by F-statistics available in analyses of variance of "
    "unbalanced data. Paper BU-349-M, Biometrics Unit, Cornell University.",
    "Weerahandi, 1995": "Weerahandi, S. (1995). ANOVA under unequal error variances. Biometrics 51, 589-599.",
    "Weimann, 1998": "Weimann, B. (1998). Testing linear forms of variance components by generalized fixed-level "
    "tests. Technical Report 1998,45, SFB 475, University of Dortmund.",
}
"""By the words that cite them. A methods paragraph is followed by those whose words it holds."""


def write_methods(document: Document, *sentences: str) -> None:
    """Only a full report has them."""
    if not document.full:
        return
    text = " ".join([*sentences, f"Computations used symanova {__version__}."])
    document.heading("Methods")
    document.say(text)
    references = tuple(reference for citation, reference in _REFERENCES.items() if citation in text)
    if references:
        document.blocks.append(Bullets(references))
