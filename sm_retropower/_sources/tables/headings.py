"""What a column of an ANOVA table means, from its heading in any program and letter case."""

import re
from typing import Any

from ..typed_text import heading

# Headings are matched in lower case, with only their letters and digits.
_MEANINGS = {
    "label": r"source(ofvariation)?|terms?|effects?|factor|predictor|cases|rownames?",
    "sum_sq": r"(type(i{1,3}|iv|[1-4])|anova|adj|seq|partial)?(ss|sums?(of)?sq(uares?)?)|ssn",
    "mean_sq": r"(adj)?(ms|meansq(uares?)?)",
    "df": r"df|degreesoffreedom|numdf|dfnum|dfn|ddof1|df1",
    "df_denom": r"dendf|dfden(om)?|dfd|ddof2|df2|errordf",
    "mse": r"mse",
    "error_ss": r"errorss|ssd",
    "F": r"f(value|ratio|stat(istic)?)?",
    "p": r"p|pvalue|punc|prf|probf|sig",
    "df_resid": r"dfresid|resdf",
    "ssr": r"ssr|rss",
    # Columns that only show what kind of table this is.
    "sphericity": r"eps|sphericity|wspher|pspher|pggcorr|ng2",
    "between": r"np2|n2",
    "multivariate": r"value|approxf|pillai|wilks|teststat",
    "chi_squared": r"chisq|lrchisq|cp|deviance",
}


def key(text: Any) -> str:
    """A heading or label in lower case, without signs, spaces or a footnote's mark."""
    text = heading(text)
    bare = re.sub(r"[ᵃ-ᶻ]|\^[a-z]$|\([a-e]\)$", "", "" if text is None else str(text))
    return re.sub(r"[\W_]", "", bare.casefold())


def meaning(text: Any) -> str | None:
    """With headings in several rows, the lowest that means something counts."""
    for part in reversed(text) if isinstance(text, tuple) else [text]:
        # pandas tells repeated headings apart as F, F.1, F.2.
        word = key(re.sub(r"\.\d$", "", part) if isinstance(part, str) else part)
        for name, pattern in _MEANINGS.items():
            if re.fullmatch(pattern, word):
                return name
    return None
