"""A report's tables and sentences, laid out as text, HTML or LaTeX."""
