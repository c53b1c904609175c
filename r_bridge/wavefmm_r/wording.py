"""Advice that was written for Python, put as an R user would type it."""

import re

_COMPONENTS = {
    **{n: f"wf_{n.lower()}" for n in ("Wavelet", "PCA", "Identity", "Chain", "Basis", "Gaussian", "AR1")},
    **{n: f"wf_{n.lower()}" for n in ("Exponential", "Known", "Fourier", "Cosine", "Spline", "NEG")},
    **{"CompoundSymmetry": "wf_compound_symmetry", "StudentT": "wf_student", "SpikeSlab": "wf_spike_slab"},
}
_PHRASES = {
    "fit.effect(name).mean()": "mean(effect(fit, name))",
    "compare() takes a dict of": "wfmm_compare() takes",
    "fit.save": "wfmm_save()",
    "fit.grid": "fit$axes[[1]]",
    "fit.rows": "fit$rows",
    "wf.fit ": "wfmm() ",
    "a DataFrame or a dict": "a data frame or a named list",
    "a dict ": "a named list ",
    "Use plot_variance(), or draw a row of": "Plot variance_curve(), or draw a row of",
    "correlation(window=)": "correlation_surface(window=)",
    "covariance(window=)": "covariance_surface(window=)",
    "window=(": "window=c(",
    " at()": " value_at()",
    " test()": " test_term()",
    " variance()": " variance_curve()",
    "loo() has": "wfmm_loo() has",
    "matrix of Known": "matrix of wf_known()",
    "matrix to Known": "matrix to wf_known()",
    "Known needs": "wf_known() needs",
    "True or False": "TRUE or FALSE",
    "True, or False": "TRUE, or FALSE",
    "True (modelled) and False": "TRUE (modelled) and FALSE",
    "is False everywhere. It must be True": "is FALSE everywhere. It must be TRUE",
}
_OWN_FUNCTION = "To call your own, define it, and give a formula that is not in quotes with a data frame."


def _named_list(found: re.Match[str]) -> str:
    entries = re.sub(r"'([^']*)': ", r"\1 = ", found[1])
    return f"list({entries.replace('[', 'c(').replace(']', ')')})"


def in_r(message: str) -> str:
    """The lines that quote a formula are indented, and are left as they are."""
    return "\n".join(line if line.startswith("    ") else _line(line) for line in message.split("\n"))


def _line(line: str) -> str:
    line = re.sub(r"Pass your own with functions=\{.*\}\.", _OWN_FUNCTION, line)
    line = re.sub(r"\{('[^{}]*': [^{}]*)\}", _named_list, line)
    line = re.sub(rf"(?<![\w'])(?:wf\.)?({'|'.join(_COMPONENTS)})\(", lambda f: f"{_COMPONENTS[f[1]]}(", line)
    line = re.sub(r"\b([Uu]se|with|are) NaN\b", r"\1 NA", line)
    for python, r in _PHRASES.items():
        line = line.replace(python, r)
    return line
