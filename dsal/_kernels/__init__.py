"""Cython bindings of the C in src_c. They trust their arguments: callers check them."""
