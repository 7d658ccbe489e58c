"""One adapter for each kind of input. Only this layer knows statsmodels, patsy and formulaic."""
