"""The other methods of the source papers, each a few lines over the numeric core."""
