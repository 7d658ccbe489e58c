"""The third part of a planned test: which results count as significant."""
