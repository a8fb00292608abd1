# The centre's covariance functions. NumPy's exponential of doubles is a scalar loop on most processors.


def smooth_part(double[:, ::1] squared, double variance):
    """Turn squared distances r² into the squared-exponential covariance, variance exp(-r² / 2), in place."""
    if squared.shape[0] and squared.shape[1]:
        with nogil:
            kernels.gaussian(&squared[0, 0], variance, squared.shape[0] * squared.shape[1])
    return squared.base


def rough_part(double[:, ::1] squared, double variance, double[:, ::1] decay):
    """Turn them into Matérn's 3/2, variance (1 + r) exp(-r), and leave variance exp(-r) in `decay`."""
    if decay.shape[0] != squared.shape[0] or decay.shape[1] != squared.shape[1]:
        raise ValueError("the arrays do not match")
    if squared.shape[0] and squared.shape[1]:
        with nogil:
            kernels.matern(&squared[0, 0], &decay[0, 0], variance, squared.shape[0] * squared.shape[1])
    return squared.base
