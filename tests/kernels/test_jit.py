from stream.kernels.jit import kernel


def test_a_kernel_works_where_no_cache_can_be_kept():
    made = {"__name__": "nowhere"}
    exec("def double(x): return 2 * x", made)  # it has no file, so numba finds no folder for it
    assert kernel(made["double"])(21) == 42
