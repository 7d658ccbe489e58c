"""Type I, II and III hypotheses and contrasts. This layer knows matrices and term structure."""
