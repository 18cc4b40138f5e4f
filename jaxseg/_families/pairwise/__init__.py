"""Ma and Yau's pairwise likelihood: a family gives pair densities, and the rest is shared."""
