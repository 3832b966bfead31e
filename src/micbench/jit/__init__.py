"""The glue between our inner loops and numba, which compiles them."""
