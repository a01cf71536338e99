"""The audit: whether a policy is greedy, envy-free, asymptotically efficient and strategy-proof.

``questions`` samples each property's figure on episodes, and ``evidence`` turns the samples into confidence bounds.
``inquiry`` chooses the next sample and reaches the verdict. ``audit`` shares the time among the inquiries, and
``counterexample`` gives each failure its witness.
"""
