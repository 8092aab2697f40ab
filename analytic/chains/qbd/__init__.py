"""The matrices G, R and U of a quasi-birth-and-death process."""
