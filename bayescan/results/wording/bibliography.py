"""The works that methods paragraphs cite. Saved results cite them too, so no key may go."""

import re

REFERENCES = {
    "Abrams et al. 2010": (
        "Abrams AM, Kleinman K, Kulldorff M (2010). Gumbel based p-value approximations for "
        "spatial scan statistics. International Journal of Health Geographics 9:61."
    ),
    "Amarioarei 2014": (
        "Amarioarei A (2014). Approximations for multidimensional discrete scan statistics. PhD "
        "thesis, Université de Lille 1. HAL tel-01105214."
    ),
    "Andrews et al. 2024": (
        "Andrews I, Kitagawa T, McCloskey A (2024). Inference on winners. Quarterly Journal of "
        "Economics 139(1):305-358."
    ),
    "Besag et al. 1991": (
        "Besag J, York J, Mollié A (1991). Bayesian image restoration, with two applications in "
        "spatial statistics. Annals of the Institute of Statistical Mathematics 43:1-20."
    ),
    "Breslow and Clayton 1993": (
        "Breslow NE, Clayton DG (1993). Approximate inference in generalized linear mixed models. "
        "Journal of the American Statistical Association 88(421):9-25."
    ),
    "Demattei et al. 2007": (
        "Demattei C, Molinari N, Daurès JP (2007). Arbitrarily shaped multiple spatial cluster "
        "detection for case event data. Computational Statistics and Data Analysis "
        "51(8):3931-3945."
    ),
    "Duczmal and Assunção 2004": (
        "Duczmal L, Assunção R (2004). A simulated annealing strategy for the detection of "
        "arbitrarily shaped spatial clusters. Computational Statistics and Data Analysis "
        "45:269-286."
    ),
    "Estève et al. 1990": (
        "Estève J, Benhamou E, Croasdale M, Raymond L (1990). Relative survival and the estimation "
        "of net survival: elements for further discussion. Statistics in Medicine 9(5):529-538."
    ),
    "Fine and Gray 1999": (
        "Fine JP, Gray RJ (1999). A proportional hazards model for the subdistribution of a "
        "competing risk. Journal of the American Statistical Association 94(446):496-509."
    ),
    "Frévent 2022": (
        "Frévent C (2022). Contribution to spatial statistics for high-dimensional and survival "
        "data. PhD thesis, Université de Lille. HAL tel-03889127."
    ),
    "Genin 2013": (
        "Genin M (2013). Statistiques de scan : théorie et application à l'épidémiologie. PhD "
        "thesis, Université Lille II. HAL tel-01004929."
    ),
    "Huang et al. 2007": (
        "Huang L, Kulldorff M, Gregorio D (2007). A spatial scan statistic for survival data. "
        "Biometrics 63(1):109-118."
    ),
    "Jung et al. 2007": (
        "Jung I, Kulldorff M, Klassen AC (2007). A spatial scan statistic for ordinal data. "
        "Statistics in Medicine 26(7):1594-1607."
    ),
    "Jung et al. 2010": (
        "Jung I, Kulldorff M, Richard OJ (2010). A spatial scan statistic for multinomial data. "
        "Statistics in Medicine 29(18):1910-1918."
    ),
    "Kulldorff 1997": (
        "Kulldorff M (1997). A spatial scan statistic. Communications in Statistics: Theory and "
        "Methods 26(6):1481-1496."
    ),
    "Kulldorff et al. 1998": (
        "Kulldorff M, Athas WF, Feuer EJ, Miller BA, Key CR (1998). Evaluating cluster alarms: a "
        "space-time scan statistic and brain cancer in Los Alamos, New Mexico. American Journal of "
        "Public Health 88(9):1377-1380."
    ),
    "Kulldorff et al. 2006": (
        "Kulldorff M, Huang L, Pickle L, Duczmal L (2006). An elliptic spatial scan statistic. "
        "Statistics in Medicine 25(22):3929-3943."
    ),
    "Leroux et al. 2000": (
        "Leroux BG, Lei X, Breslow N (2000). Estimation of disease rates in small areas: a new "
        "mixed model for spatial dependence. In Statistical Models in Epidemiology, the "
        "Environment, and Clinical Trials, 179-191. Springer."
    ),
    "Patil and Taillie 2004": (
        "Patil GP, Taillie C (2004). Upper level set scan statistic for detecting arbitrarily "
        "shaped hotspots. Environmental and Ecological Statistics 11:183-197."
    ),
    "Benjamini and Bogomolov 2014": (
        "Benjamini Y, Bogomolov M (2014). Selective inference on multiple families of hypotheses. "
        "Journal of the Royal Statistical Society B 76:297-318."
    ),
    "Benjamini and Hochberg 1995": (
        "Benjamini Y, Hochberg Y (1995). Controlling the false discovery rate: a practical and "
        "powerful approach to multiple testing. Journal of the Royal Statistical Society B "
        "57:289-300."
    ),
    "Brenner and Gefeller 1996": (
        "Brenner H, Gefeller O (1996). An alternative approach to monitoring cancer patient "
        "survival. Cancer 78:2004-2010."
    ),
    "Pohar Perme et al. 2012": (
        "Pohar Perme M, Stare J, Estève J (2012). On estimation in relative survival. Biometrics "
        "68(1):113-120."
    ),
    "Riebler et al. 2016": (
        "Riebler A, Sørbye SH, Simpson D, Rue H (2016). An intuitive Bayesian spatial model for "
        "disease mapping that accounts for scaling. Statistical Methods in Medical Research "
        "25(4):1145-1165."
    ),
    "Rue et al. 2009": (
        "Rue H, Martino S, Chopin N (2009). Approximate Bayesian inference for latent Gaussian "
        "models by using integrated nested Laplace approximations. Journal of the Royal "
        "Statistical Society B 71(2):319-392."
    ),
    "Tango and Takahashi 2005": (
        "Tango T, Takahashi K (2005). A flexibly shaped spatial scan statistic for detecting "
        "clusters. International Journal of Health Geographics 4:11."
    ),
}


def cited_in(text: str) -> list[str]:
    """The references for each "(Author year)" or "(see Author year)"."""
    cited = set(re.findall(r"\((?:see )?([^()]+ \d{4})\)", text))
    return [reference for key, reference in REFERENCES.items() if key in cited]
