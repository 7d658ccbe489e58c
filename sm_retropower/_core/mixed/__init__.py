"""Mixed models: generalized least squares, Satterthwaite's df and REML."""
