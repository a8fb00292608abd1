"""Options for a forecast whose numbers do not matter, and for one whose numbers need be only rough."""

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

SMALL = TINY | {"ntree": 20, "nskip": 80, "ndpost": 60, "npaths": 400}
