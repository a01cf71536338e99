"""From whatever was given as a policy to something that plays episodes.

``spec.adapt`` turns a name, a file, a ``Policy``, a model or a callable into a ``PolicySpec``, which records the
``Setting`` that it is scored in. A spec can travel to another process, and makes a ``Player`` for any size of its
market.
"""
