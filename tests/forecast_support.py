"""Options for a forecast whose numbers do not matter."""

TINY = {
    "ntree": 5,
    "nskip": 20,
    "ndpost": 20,
    "nchain": 1,
    "nthread": 1,
    "npaths": 50,
    "seed": 1,
    "smooth": False,
}
