"""Fitting logistic conditionals, for the imputer and for the chain.

1. One regression, pooled over the targets, weighs the kernels' features. A rare target has too few
   ones to do so itself.
2. Each target's own regression starts from that, and adds sparse terms.
3. The penalties are chosen on held-out rows, for targets of like frequency together.
"""
