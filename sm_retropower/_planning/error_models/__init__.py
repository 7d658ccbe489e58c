"""The second part of a planned test: how the estimates vary, and how one study is analysed."""
