"""The power table of a real data set: Tippett's warp breaks."""

import statsmodels.api as sm
import statsmodels.formula.api as smf

import sm_retropower as rp

fit = smf.ols("breaks ~ wool * tension", rp.datasets.warpbreaks()).fit()

print("From the fit:")
print(rp.anova_power(fit).round(3).to_string(na_rep=""))

print("\nAdded to a table that you already have:")
print(sm.stats.anova_lm(fit, typ=2).pipe(rp.add_power).round(3).to_string(na_rep=""))
