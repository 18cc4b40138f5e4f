"""The optional CPU kernel: the sweep of `_search/engine/sweep.py` for AR models, in C++."""
