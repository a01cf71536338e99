"""What a policy is, and the way from whatever was given as one to something that plays episodes.

``spec.adapt`` turns a name, a file, a ``Policy``, a model or a callable into a ``PolicySpec``. A spec can travel to
another process, and makes a ``Player`` for any size of its market.
"""
