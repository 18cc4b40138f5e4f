"""The optional CPU kernel: the sweep of `_search/sweep.py` for AR models, in C++."""
